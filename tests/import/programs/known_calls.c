/* Makes the calls that test_real_tools.py expects: known_calls [plain|odd|fork].
 * It prints nothing, since stdio would allocate. */
#include <malloc.h>
#include <mcheck.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { BLOCKS = 200, LARGE_BYTES = 300 << 20 };

static void *blocks[BLOCKS];

static void plain_calls(void) {
    for (size_t i = 0; i < BLOCKS; i++) blocks[i] = i % 2 ? calloc(i, 3) : malloc(1000 + i);
    for (size_t i = 0; i < BLOCKS; i += 4) blocks[i] = realloc(blocks[i], 5000 + i);
    for (size_t i = 3; i < BLOCKS; i++) free(blocks[i]);
}

static void odd_calls(void) {
    volatile size_t too_much = SIZE_MAX - 4096;
    blocks[0] = realloc(blocks[1], 33);
    blocks[1] = malloc(0); // NOLINT(clang-analyzer-optin.portability.UnixAPI): size 0 is the case
    blocks[2] = calloc(too_much, 2);
    blocks[3] = malloc(too_much);
    if (malloc_usable_size(blocks[3])) abort();
    free(blocks[3]);
    if (posix_memalign(&blocks[4], 64, 100)) abort();
    blocks[5] = realloc(blocks[4], too_much);
    if (write(STDERR_FILENO, "free(0x10) = 5, no newline ", 27) < 0) abort();
    blocks[6] = malloc(LARGE_BYTES);
    free(blocks[6]);
    blocks[0] = realloc(blocks[0], 0); // NOLINT(clang-analyzer-optin.portability.UnixAPI): as above
}

static void forking_calls(void) {
    blocks[0] = malloc(11);
    pid_t child = fork();
    if (child > 0) waitpid(child, NULL, 0);
    for (size_t i = 1; i < BLOCKS; i++) free(malloc(child ? 22 : 33));
    free(blocks[0]);
}

int main(int argc, char **argv) {
    mtrace();
    const char *mode = argc > 1 ? argv[1] : "plain";
    if (!strcmp(mode, "odd"))
        odd_calls();
    else if (!strcmp(mode, "fork"))
        forking_calls();
    else
        plain_calls();
    return 0;
}
