/* Linked into a test program, it gives that a malloc of its own. */
#include <stdlib.h>
#include <string.h>

#define EXPORTED __attribute__((visibility("default")))

static _Alignas(16) char pool[1 << 20];
static size_t used;

EXPORTED void *malloc(size_t size) {
    if (size > sizeof pool / 2 - used) return NULL;
    void *block = pool + used;
    used += (size + 15) / 16 * 16;
    return block;
}

EXPORTED void *calloc(size_t count, size_t size) {
    return malloc(count * size);
}

EXPORTED void *realloc(void *block, size_t size) {
    void *moved = malloc(size);
    return moved && block ? memmove(moved, block, size) : moved;
}

EXPORTED void free(__attribute__((unused)) void *block) {
}
