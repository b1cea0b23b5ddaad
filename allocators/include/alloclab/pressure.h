/* Giving memory back when the system runs short. */
#ifndef ALLOCLAB_PRESSURE_H
#define ALLOCLAB_PRESSURE_H

#include <alloclab/error.h>

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Gives the OS the retained pages of every open heap of ours, and returns their size in bytes.
 * Safe in a signal handler: it never waits, allocates or changes errno. A heap that is busy
 * releases its pages as soon as the call that it is in ends, and they are not counted. */
ALAB_API size_t alab_release_under_pressure(void);

#ifdef __cplusplus
}
#endif
#endif
