/* Watches Linux's pressure stall information. It reads the file at intervals, because the kernel's
 * triggers need write access, which containers and most users lack. */
#include "allocators/core/heap.h"
#include "allocators/core/lock.h"

#include <alloclab/pressure.h>

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { DEFAULT_PERIOD_MS = 250 };
#define DEFAULT_STALL_SHARE 0.01
#define DEFAULT_PATH "/proc/pressure/memory"

struct alab_pressure_watcher {
    int file;
    uint32_t period_ms;
    double stall_share;
    uint64_t stalled_us; /* at the last look */
    uint32_t fork_generation;
    sem_t stop;
    pthread_t thread;
};

/* The first line is "some avg10=0.00 avg60=0.00 avg300=0.00 total=MICROSECONDS". */
static bool read_stalled_us(int file, uint64_t *stalled_us) {
    char text[256] = {0};
    if (pread(file, text, sizeof text - 1, 0) < 0 || strncmp(text, "some ", 5) != 0) return false;
    const char *total = strstr(text, "total=");
    if (total) *stalled_us = strtoull(total + strlen("total="), NULL, 10);
    return total;
}

/* False once told to stop. */
static bool wait_for_period(struct alab_pressure_watcher *watcher) {
    struct timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    uint64_t nanoseconds = (uint64_t)deadline.tv_nsec + (uint64_t)watcher->period_ms * 1000000;
    deadline.tv_sec += (time_t)(nanoseconds / 1000000000);
    deadline.tv_nsec = (long)(nanoseconds % 1000000000);
    return sem_clockwait(&watcher->stop, CLOCK_MONOTONIC, &deadline) != 0;
}

static void *watch(void *argument) {
    struct alab_pressure_watcher *watcher = argument;
    double limit_us = watcher->stall_share * watcher->period_ms * 1000;
    for (uint64_t stalled_us; wait_for_period(watcher);) {
        if (!read_stalled_us(watcher->file, &stalled_us)) continue;
        if ((double)stalled_us - (double)watcher->stalled_us >= limit_us)
            alab_release_under_pressure();
        watcher->stalled_us = stalled_us;
    }
    return NULL;
}

/* The program's signals are not for this thread. */
static bool start_thread(struct alab_pressure_watcher *watcher, struct alab_error *error) {
    sigset_t all, saved;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    int failure = pthread_create(&watcher->thread, NULL, watch, watcher);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    return !failure || alab_fail(error, "cannot start the pressure watcher: %s", strerror(failure));
}

static bool start(struct alab_pressure_watcher *watcher, const char *path,
                  struct alab_error *error) {
    watcher->file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (watcher->file < 0) return alab_fail(error, "cannot open %s: %s", path, strerror(errno));
    if (!read_stalled_us(watcher->file, &watcher->stalled_us))
        return alab_fail(error, "%s holds no pressure stall information", path);
    return start_thread(watcher, error);
}

static void discard(struct alab_pressure_watcher *watcher) {
    if (watcher->file >= 0) close(watcher->file);
    sem_destroy(&watcher->stop);
    alab_heap_unmap(watcher, sizeof *watcher);
}

struct alab_pressure_watcher *alab_pressure_watch(const struct alab_pressure_settings *settings,
                                                  struct alab_error *error) {
    struct alab_pressure_settings given = settings ? *settings : (struct alab_pressure_settings){0};
    if (!(given.stall_share >= 0 && given.stall_share <= 1)) {
        alab_error_set(error, ALAB_ERROR_USAGE, "stall_share must be from 0 to 1");
        return NULL;
    }
    struct alab_pressure_watcher *watcher = alab_heap_map(sizeof *watcher, error);
    if (!watcher) return NULL;
    watcher->period_ms = given.period_ms ? given.period_ms : DEFAULT_PERIOD_MS;
    watcher->stall_share = given.stall_share > 0 ? given.stall_share : DEFAULT_STALL_SHARE;
    watcher->fork_generation = alab_fork_generation();
    sem_init(&watcher->stop, 0, 0);
    if (start(watcher, given.path ? given.path : DEFAULT_PATH, error)) return watcher;
    discard(watcher);
    return NULL;
}

void alab_pressure_unwatch(struct alab_pressure_watcher *watcher) {
    if (!watcher) return;
    if (watcher->fork_generation == alab_fork_generation()) {
        sem_post(&watcher->stop);
        pthread_join(watcher->thread, NULL);
    }
    discard(watcher);
}
