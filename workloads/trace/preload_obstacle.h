/* Tells from a program's file whether LD_PRELOAD can reach it. Nothing here allocates, so it may
 * be called between vfork and exec. */
#ifndef WORKLOADS_TRACE_PRELOAD_OBSTACLE_H
#define WORKLOADS_TRACE_PRELOAD_OBSTACLE_H

enum preload_obstacle {
    OBSTACLE_NONE, /* also when the file cannot be read */
    OBSTACLE_STATIC,
    OBSTACLE_PRIVILEGED,
    OBSTACLE_FOREIGN,
    OBSTACLE_OWN_MALLOC, /* shows only once the program runs */
};

/* Of the file at `path`, or of its interpreter if it is a script. */
enum preload_obstacle preload_obstacle_of_file(const char *path);
/* The same, after looking for `command` on PATH as execvp does. */
enum preload_obstacle preload_obstacle_of_command(const char *command);

/* Continues a sentence that starts with the program's name. */
const char *preload_obstacle_text(enum preload_obstacle obstacle);

#endif
