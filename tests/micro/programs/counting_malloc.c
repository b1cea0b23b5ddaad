/* glibc's malloc with a count of calls, for checking `micro` and `compare` from outside. Settings
 * come from the environment:
 *
 *     COUNTS=FILE    each process appends its struct counts, which it keeps up to date in place
 *     DELAY_US=N     malloc sleeps this long, taking real time but hardly any CPU
 *     FAULT=crash|hang|null    what malloc does once it has been called 100 times */
#include <fcntl.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void __libc_free(void *block);

enum { CALLS_BEFORE_FAULT = 100 };

static struct counts {
    _Atomic uint64_t allocations, resizes, frees, frees_off_main_thread;
} uncollected, *counts = &uncollected;

static __thread __attribute__((tls_model("initial-exec"))) int is_main_thread;
static const char *fault;
static useconds_t delay_us;

/* A page of the file for each process, since a worker ends without running destructors. */
__attribute__((constructor)) static void start(void) {
    const char *path = getenv("COUNTS"), *delay = getenv("DELAY_US");
    is_main_thread = 1;
    fault = getenv("FAULT");
    delay_us = delay ? (useconds_t)strtoul(delay, NULL, 10) : 0;
    if (!path) return;
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    off_t end = lseek(fd, 0, SEEK_END);
    if (ftruncate(fd, end + getpagesize()) != 0) abort();
    counts = mmap(NULL, sizeof *counts, PROT_READ | PROT_WRITE, MAP_SHARED, fd, end);
}

EXPORT void *malloc(size_t size) {
    if (++counts->allocations > CALLS_BEFORE_FAULT && fault) {
        if (strcmp(fault, "crash") == 0) raise(SIGSEGV);
        if (strcmp(fault, "hang") == 0) pause();
        return NULL;
    }
    if (delay_us) usleep(delay_us);
    return __libc_malloc(size);
}

EXPORT void *calloc(size_t count, size_t size) {
    counts->allocations++;
    return __libc_calloc(count, size);
}

EXPORT void *realloc(void *block, size_t size) {
    counts->resizes++;
    return __libc_realloc(block, size);
}

EXPORT void free(void *block) {
    counts->frees += block != NULL;
    counts->frees_off_main_thread += block && !is_main_thread;
    __libc_free(block);
}
