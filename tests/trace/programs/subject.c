/* Programs for the recorder's tests; the first argument picks one. They use sizes that libc does
 * not, so that a test can find their calls in a trace. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition))

static char **words;
static void *volatile kept;

static _Noreturn void fail(const char *condition) {
    fprintf(stderr, "subject: failed: %s\n", condition);
    _exit(99);
}

static long number(int index) {
    return strtol(words[index], NULL, 10);
}

static void churn(size_t size, long count) {
    for (long i = 0; i < count; i++) {
        void *volatile block = malloc(size);
        free(block);
    }
}

static void say(const char *line) {
    CHECK(write(STDOUT_FILENO, line, strlen(line)) > 0);
}

static void await_input(void) {
    char byte;
    CHECK(read(STDIN_FILENO, &byte, 1) >= 0);
}

static void await_child(void) {
    int status;
    CHECK(wait(&status) > 0 && status == 0);
}

static void nothing(void) {
}

static void run_churn(void) {
    churn(number(2), number(3));
}

void *__libc_malloc(size_t size);
void __libc_free(void *block);

/* Calls that valgrind counts as we do. */
static void common_family(void) {
    void *aligned = NULL, *volatile none = NULL;
    CHECK(posix_memalign(&aligned, 64, 1003) == 0);
    void *blocks[] = {aligned,
                      malloc(1001),
                      calloc(2, 501),
                      aligned_alloc(128, 1152),
                      memalign(32, 1005),
                      valloc(1006),
                      realloc(none, 1007),
                      reallocarray(none, 2, 504)};
    blocks[1] = realloc(blocks[1], 2001);
    blocks[2] = reallocarray(blocks[2], 2, 1001);
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) free(blocks[i]);
    free(none);
    kept = strdup("leaked");
}

static void odd_family(void) {
    volatile size_t huge = SIZE_MAX / 2, zero = 0, odd_alignment = 48;
    void *block = malloc(1001), *untouched = &block;
    kept = block;
    errno = 0;
    CHECK(!malloc(huge) && errno == ENOMEM);
    CHECK(!calloc(huge, 4) && !realloc(kept, huge) && !reallocarray(kept, huge, 4));
    CHECK(posix_memalign(&untouched, 3, 8) == EINVAL && untouched == &block);
    CHECK(malloc_usable_size(kept) >= 1001);
    CHECK(!realloc(kept, zero)); /* NOLINT(clang-analyzer-unix.Malloc): the resizes failed */
    free(pvalloc(1002));
    free(memalign(odd_alignment, 1003));
    __libc_free(__libc_malloc(1004));
    churn(zero, 1);
    churn((size_t)1 << 32, 1);
    CHECK(!dlerror());
}

/* Long enough to fill the ring, so that the recorder's own system calls come into play. */
static void keep_errno(void) {
    for (long i = 0; i < 400000; i++) {
        errno = EDOM;
        churn(1001, 1);
        CHECK(errno == EDOM);
    }
}

static void end_abruptly(void) {
    churn(1001, 200000);
    kept = malloc(1002);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    if (number(2) > 0) raise((int)number(2));
    _exit(7);
}

static void close_and_move(void) {
    churn(1001, 10);
    CHECK(chdir("/") == 0);
    for (int descriptor = 0; descriptor < 1024; descriptor++) close(descriptor);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0}) == 0);
    churn(1001, 200000);
    if (fork() == 0) {
        churn(1002, 5);
        _exit(0);
    }
    await_child();
}

static void pause_for_input(void) {
    churn(1001, 1000);
    say("ready\n");
    await_input();
    churn(1002, number(2));
    say("done\n");
}

static void handle(int signal_number, void (*handler)(int)) {
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};
    CHECK(sigaction(signal_number, &action, NULL) == 0);
}

static void count_signal(__attribute__((unused)) int signal_number) {
    say("caught\n");
    churn(1003, 1);
}

static void catch_signal(void) {
    handle((int)number(3), count_signal);
    pause_for_input();
}

static void ignore_tick(__attribute__((unused)) int signal_number) {
}

/* No wait of the recorder's ever runs its full time. */
static void pause_ticking(void) {
    handle(SIGALRM, ignore_tick);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL);
    pause_for_input();
}

static void sleep_between(void) {
    churn(1001, 1);
    usleep(300000);
    churn(1002, 1);
}

static void early(int count, char **arguments, __attribute__((unused)) char **environment) {
    if (count > 1 && !strcmp(arguments[1], "edges")) churn(1001, 1);
}

__attribute__((section(".preinit_array"), used)) static __typeof__(early) *const run_early = early;

__attribute__((destructor)) static void late(void) {
    if (!strcmp(words[1], "edges")) churn(1003, 1);
}

static pthread_key_t key;

static void destroy_again(void *value) {
    churn(1002, 1);
    pthread_setspecific(key, value);
}

/* libc frees strerror's buffer after the last destructor. */
static void *leave_destructors(void *unused) {
    pthread_setspecific(key, &key);
    kept = strerror(54321);
    return unused;
}

static void edges(void) {
    CHECK(pthread_key_create(&key, destroy_again) == 0);
    for (int i = 0; i < 3; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, leave_destructors, NULL) == 0);
        pthread_join(thread, NULL);
        churn(1004, 1);
    }
}

enum { MAX_THREADS = 400, SHELVES = 16, SIZE_KINDS = 40 };
static void *_Atomic shelves[SHELVES];
static _Atomic uint64_t resize_sum, free_sum;
static pthread_barrier_t barrier;

/* Passes blocks between threads. Each holds its own size, so the sums that this prints come out of
 * the trace only if no block is ever taken for another. */
static void *trade(void *seed) {
    unsigned state = (unsigned)(uintptr_t)seed;
    pthread_barrier_wait(&barrier);
    for (long i = number(3); i > 0; i--) {
        size_t size = 3001 + 16 * (size_t)(rand_r(&state) % SIZE_KINDS);
        size_t *block = atomic_exchange(&shelves[rand_r(&state) % SHELVES], NULL);
        if (block) resize_sum += *block * size;
        size_t *moved = realloc(block, size);
        CHECK(moved);
        *moved = size;
        block = atomic_exchange(&shelves[rand_r(&state) % SHELVES], moved);
        if (block) free_sum += *block * *block;
        free(block);
    }
    return NULL;
}

static void threads(void) {
    pthread_t started[MAX_THREADS];
    long count = number(2);
    mallopt(M_ARENA_MAX, 1); /* so that an address passes straight from one thread to another */
    pthread_barrier_init(&barrier, NULL, count);
    for (long i = 0; i < count; i++)
        CHECK(pthread_create(&started[i], NULL, trade, (void *)i) == 0);
    for (long i = 0; i < count; i++) pthread_join(started[i], NULL);
    printf("%lu %lu\n", (unsigned long)resize_sum, (unsigned long)free_sum);
}

static void on_alarm(__attribute__((unused)) int signal_number) {
    churn(1002, 1000);
    _exit(0);
}

/* The handler often interrupts the recorder. It is safe in glibc's per-thread cache. */
static void exit_in_handler(void) {
    churn(1002, 1);
    churn(501, 1);
    handle(SIGALRM, on_alarm);
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 2000}, NULL);
    for (;;) churn(501, 1);
}

static void fork_and_inherit(void) {
    void *freed = malloc(1001), *resized = malloc(1002);
    pid_t child =
        !strcmp(words[2], "raw") ? (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) : fork();
    if (child == 0) {
        free(freed);
        kept = realloc(resized, 1003);
        churn(1004, 100);
        _exit(0);
    }
    churn(1005, 1000);
    await_child();
    free(freed);
    free(resized);
}

static void fork_many(void) {
    for (long i = 0; i < number(2); i++) {
        if (fork() != 0) continue;
        churn(1001, i + 1);
        _exit(0);
    }
    for (long i = 0; i < number(2); i++) await_child();
}

/* Starts `churn 1002 500` with an empty environment, in the way that the argument names. */
static void launch(void) {
    char *self = words[0], *how = words[2], *none[] = {NULL};
    char *command[] = {self, "churn", "1002", "500", NULL};
    churn(1001, 10);
    clearenv();
    pid_t child = 0;
    if (!strcmp(how, "posix_spawn")) posix_spawn(&child, self, NULL, NULL, command, none);
    if (!strcmp(how, "posix_spawnp")) posix_spawnp(&child, self, NULL, NULL, command, none);
    /* NOLINTNEXTLINE(clang-analyzer-security.insecureAPI.vfork): it is what is tested */
    if (!strcmp(how, "vfork") && (child = vfork()) == 0) {
        execve(self, command, none);
        _exit(1);
    }
    if (!strcmp(how, "execv")) execv(self, command);
    if (!strcmp(how, "execvp")) execvp(self, command);
    if (!strcmp(how, "execvpe")) execvpe(self, command, none);
    if (!strcmp(how, "execl")) execl(self, self, "churn", "1002", "500", NULL);
    if (!strcmp(how, "execlp")) execlp(self, self, "churn", "1002", "500", NULL);
    if (!strcmp(how, "execle")) execle(self, self, "churn", "1002", "500", NULL, none);
    if (!strcmp(how, "fexecve")) fexecve(open(self, O_RDONLY), command, none);
    if (!strcmp(how, "execveat")) execveat(AT_FDCWD, self, command, none, 0);
    await_child();
}

static void fail_to_exec(void) {
    churn(1001, 1);
    CHECK(execlp("/no-such-program", "x", NULL) < 0 && errno == ENOENT);
    churn(1001, 1);
}

static __attribute__((noinline)) void two_sites(void) {
    kept = malloc(1001);
    free(kept);
    kept = reallocarray(NULL, 1, 1002);
    free(kept);
    kept = reallocarray(NULL, 1, 1003);
    free(kept);
}

static void sites(void) {
    two_sites();
    two_sites();
}

/* Sizes that do not compress. */
static void noise(void) {
    unsigned state = 1;
    for (long i = number(2); i > 0; i--) churn(rand_r(&state) % 1000, 1);
    say("done\n");
}

static void run_plug_in(void) {
    void *library = dlopen(words[2], RTLD_NOW | RTLD_LOCAL);
    CHECK(library);
    int (*run)(void) = (int (*)(void))dlsym(library, "exercise_operators");
    CHECK(run() == 0);
}

static void show_heap(void) {
    struct mallinfo2 heap = mallinfo2();
    int descriptor = dup(STDIN_FILENO);
    printf("%zu %zu %d\n", heap.arena, heap.uordblks, descriptor);
}

int main(int count, char **arguments) {
    static const struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {
        {"nothing", nothing},
        {"churn", run_churn},
        {"family", common_family},
        {"odd-family", odd_family},
        {"errno", keep_errno},
        {"end", end_abruptly},
        {"close", close_and_move},
        {"pause", pause_for_input},
        {"pause-ticking", pause_ticking},
        {"catch", catch_signal},
        {"sleep", sleep_between},
        {"edges", edges},
        {"threads", threads},
        {"handler", exit_in_handler},
        {"fork", fork_and_inherit},
        {"fork-many", fork_many},
        {"launch", launch},
        {"bad-exec", fail_to_exec},
        {"sites", sites},
        {"noise", noise},
        {"plug-in", run_plug_in},
        {"heap", show_heap},
    };
    words = arguments;
    for (size_t i = 0; count > 1 && i < sizeof scenarios / sizeof *scenarios; i++) {
        if (strcmp(scenarios[i].name, words[1]) != 0) continue;
        scenarios[i].run();
        return 0;
    }
    fail("the first argument names a scenario");
}
