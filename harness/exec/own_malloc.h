/* Finds the programs and libraries that define malloc themselves. */
#ifndef HARNESS_EXEC_OWN_MALLOC_H
#define HARNESS_EXEC_OWN_MALLOC_H

#include <stdbool.h>

/* Looks for `command` on PATH and follows #!. False also when the file cannot be read. */
bool command_has_own_malloc(const char *command);

/* `name` is an entry of this process's LD_PRELOAD. */
bool preload_has_own_malloc(const char *name);

#endif
