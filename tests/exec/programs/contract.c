/* An ordinary program that tests the malloc under it. Each argument names a part; it prints "ok".
 *
 *     contract [calls | stats | threads | fork | PLUG_IN]... */
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXPECT(condition) ((condition) ? (void)0 : stop(#condition, __LINE__))

/* From guarded.c */
void allocate_under_library_lock(void);

static volatile size_t huge = SIZE_MAX - 8;
static void *earliest_block;

__attribute__((noreturn)) static void stop(const char *condition, int line) {
    fprintf(stderr, "line %d: expected %s\n", line, condition);
    _exit(1);
}

/* Runs before every constructor, libc's included. */
static void allocate_first(void) {
    earliest_block = strdup("earliest");
}
__attribute__((section(".preinit_array"), used)) static void (*const first)(void) = allocate_first;

__attribute__((destructor)) static void allocate_last(void) {
    char *text = realloc(earliest_block, 5000);
    EXPECT(text && strcmp(text, "earliest") == 0);
    free(text);
}

static void expect_aligned(void *block, size_t alignment, size_t size) {
    EXPECT(block && (uintptr_t)block % alignment == 0 && malloc_usable_size(block) >= size);
    memset(block, 1, size);
    free(block);
}

static void expect_failure(void *block, int cause) {
    EXPECT(!block && errno == cause);
    errno = 0;
}

static void test_calls(void) {
    size_t page = (size_t)getpagesize();
    volatile size_t odd = 48;
    expect_aligned(malloc(1), 16, 1);
    expect_aligned(aligned_alloc(256, 10), 256, 10);
    expect_aligned(memalign(odd, 10), 64, 10);
    expect_aligned(valloc(10), page, 10);
    expect_aligned(pvalloc(page + 1), page, 2 * page);
    expect_aligned(reallocarray(NULL, 30, 50), 16, 1500);
    expect_failure(malloc(huge), ENOMEM);
    expect_failure(calloc(huge / 2, 4), ENOMEM);
    expect_failure(reallocarray(NULL, huge / 2 + 9, 2), ENOMEM);
    expect_failure(pvalloc(huge), ENOMEM);
    expect_failure(aligned_alloc(odd, 96), EINVAL);
    expect_failure(memalign(huge, 1), EINVAL);

    void *block = &page;
    EXPECT(posix_memalign(&block, odd, 1) == EINVAL && posix_memalign(&block, 4, 1) == EINVAL);
    EXPECT(posix_memalign(&block, 64, huge) == ENOMEM && block == &page && errno == 0);
    EXPECT(posix_memalign(&block, 1 << 21, 1) == 0);
    expect_aligned(block, 1 << 21, 1);
    EXPECT(malloc_usable_size(NULL) == 0);

    char *text = strndup("abcdef", 3);
    EXPECT(text && strcmp(text, "abc") == 0);
    void (*free_sized)(void *, size_t) = dlsym(RTLD_DEFAULT, "free_sized");
    EXPECT(free_sized);
    free_sized(text, 4);
}

static void test_stats(void) {
    size_t before = mallinfo2().uordblks;
    void *block = malloc(1 << 20);
    EXPECT(block && mallinfo2().uordblks >= before + (1 << 20));
    memset(block, 1, 1 << 20);
    free(block);
    EXPECT(mallinfo2().uordblks == before);
    malloc_trim(0);
    EXPECT(mallinfo2().arena < 1 << 20 && malloc_info(0, stderr) == 0);
    malloc_stats();
}

/* glibc frees strerror's text after every key's destructor has run. */
static void *leave_blocks(void *key) {
    pthread_setspecific(*(pthread_key_t *)key, strdup(strerror(12345)));
    return strdup("left");
}

static void test_threads(void) {
    pthread_key_t keys[40]; /* the values of later keys are themselves allocated */
    for (size_t i = 0; i < 40; i++) EXPECT(pthread_key_create(&keys[i], free) == 0);
    for (size_t i = 0; i < 40; i++) {
        pthread_t thread;
        void *left;
        EXPECT(pthread_create(&thread, NULL, leave_blocks, &keys[i]) == 0);
        EXPECT(pthread_join(thread, &left) == 0 && strcmp(left, "left") == 0);
        free(left);
    }
}

static void *keep_allocating(void *must_stop) {
    while (!*(atomic_bool *)must_stop) allocate_under_library_lock();
    return NULL;
}

static void test_fork(void) {
    atomic_bool must_stop = false;
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, keep_allocating, &must_stop) == 0);
    for (int round = 0, status; round < 8; round++) {
        usleep(100);
        pid_t child = fork();
        if (child == 0) {
            allocate_under_library_lock();
            _exit(0);
        }
        EXPECT(waitpid(child, &status, 0) == child && status == 0);
    }
    must_stop = true;
    pthread_join(thread, NULL);
}

static void test_dlopen(const char *path) {
    for (int round = 0; round < 2; round++) {
        void *plug_in = dlopen(path, RTLD_NOW);
        int (*test_operators)(void) = plug_in ? dlsym(plug_in, "test_operators") : NULL;
        EXPECT(test_operators && test_operators() == 0 && dlclose(plug_in) == 0);
    }
}

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "calls") == 0)
            test_calls();
        else if (strcmp(argv[i], "stats") == 0)
            test_stats();
        else if (strcmp(argv[i], "threads") == 0)
            test_threads();
        else if (strcmp(argv[i], "fork") == 0)
            test_fork();
        else
            test_dlopen(argv[i]);
    }
    return puts("ok") < 0;
}
