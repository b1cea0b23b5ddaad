/* Giving memory back when the system runs short. */
#ifndef ALLOCLAB_PRESSURE_H
#define ALLOCLAB_PRESSURE_H

#include <alloclab/error.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Gives the OS the retained pages of every open heap of ours, and returns their size in bytes.
 * Safe in a signal handler: it never waits, allocates or changes errno. A heap that is busy
 * releases its pages as soon as the call that it is in ends, and they are not counted. What threads
 * keep for themselves is left to alab_trim. */
ALAB_API size_t alab_release_under_pressure(void);

/* A field left zero takes its default. */
struct alab_pressure_settings {
    /* A file of Linux's pressure stall information: /proc/pressure/memory by default, or a control
     * group's memory.pressure. */
    const char *path;
    uint32_t period_ms; /* between looks at it; 250 */
    double stall_share; /* of a period, during which some task waited for memory; 0.01 */
};

struct alab_pressure_watcher;

/* Starts a thread that calls alab_release_under_pressure after each period with at least that share
 * of stalls. `settings` may be null. Null on failure. Starting a thread calls malloc. The child of
 * a fork has no such thread. */
ALAB_API struct alab_pressure_watcher *
alab_pressure_watch(const struct alab_pressure_settings *settings, struct alab_error *error);

/* Accepts null. */
ALAB_API void alab_pressure_unwatch(struct alab_pressure_watcher *watcher);

#ifdef __cplusplus
}
#endif
#endif
