/* A library that allocates under a lock of its own, and holds that lock across a fork. Its
 * constructor runs before that of a preloaded library. */
#include <pthread.h>
#include <stdlib.h>

void allocate_under_library_lock(void);

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void before_fork(void) {
    pthread_mutex_lock(&lock);
    free(malloc(200000));
}

static void after_fork(void) {
    free(malloc(200000));
    pthread_mutex_unlock(&lock);
}

__attribute__((constructor)) static void watch_forks(void) {
    pthread_atfork(before_fork, after_fork, after_fork);
}

/* Blocks this large take a lock in every backend. */
void allocate_under_library_lock(void) {
    pthread_mutex_lock(&lock);
    for (int i = 0; i < 20; i++) free(malloc(200000));
    pthread_mutex_unlock(&lock);
}
