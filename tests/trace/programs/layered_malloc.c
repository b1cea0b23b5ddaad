/* A library to preload, which builds malloc on glibc's other name for it, and calloc on malloc. */
#include <stdlib.h>
#include <string.h>

#define EXPORTED __attribute__((visibility("default")))

void *__libc_malloc(size_t size);

static void *(*volatile global_malloc)(size_t) = malloc;

EXPORTED void *malloc(size_t size) {
    return __libc_malloc(size);
}

EXPORTED void *calloc(size_t count, size_t size) {
    void *block = global_malloc(count * size);
    return block ? memset(block, 0, count * size) : NULL;
}
