/* malloc and its family. What glibc builds on malloc or realloc does so here too, by the exported
 * name, so that a program which replaces only those two never gets blocks of two heaps. */
#include "allocators/core/heap.h"
#include "allocators/preload/preload.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// NOLINTBEGIN(bugprone-macro-parentheses): `name` is being declared
#if __has_attribute(copy)
#define ALIAS(name, of) EXPORTED __typeof__(of) name __attribute__((alias(#of), copy(of)))
#else
#define ALIAS(name, of) EXPORTED __typeof__(of) name __attribute__((alias(#of)))
#endif
// NOLINTEND(bugprone-macro-parentheses)

EXPORTED void free_sized(void *block, size_t size);
EXPORTED void free_aligned_sized(void *block, size_t alignment, size_t size);

EXPORTED void *malloc(size_t size) {
    return preload_allocate(size);
}

EXPORTED void free(void *block) {
    preload_free(block);
}

EXPORTED void *calloc(size_t count, size_t size) {
    return alab_allocate_zeroed(preload_heap(), count, size);
}

EXPORTED void *realloc(void *block, size_t size) {
    return alab_resize(preload_heap(), block, size);
}

EXPORTED void *reallocarray(void *block, size_t count, size_t size) {
    size_t bytes = alab_array_bytes(count, size);
    return bytes > PTRDIFF_MAX ? alab_out_of_memory() : realloc(block, bytes);
}

void free_sized(void *block, __attribute__((unused)) size_t size) {
    free(block);
}

void free_aligned_sized(void *block, __attribute__((unused)) size_t alignment,
                        __attribute__((unused)) size_t size) {
    free(block);
}

EXPORTED size_t malloc_usable_size(void *block) {
    return block ? alab_usable_size(preload_heap(), block) : 0;
}

/* --- Aligned blocks --- */

static void *allocate_aligned(size_t alignment, size_t size) {
    if (!alab_accept_alignment(alignment)) return NULL;
    return alab_allocate_aligned(preload_heap(), alignment, size);
}

EXPORTED void *aligned_alloc(size_t alignment, size_t size) {
    return allocate_aligned(alignment, size);
}

/* glibc rounds the alignment up to a power of two. One too large for that becomes 0, and fails. */
EXPORTED void *memalign(size_t alignment, size_t size) {
    size_t power = 1;
    while (power && power < alignment) power *= 2;
    return allocate_aligned(power, size);
}

EXPORTED int posix_memalign(void **result, size_t alignment, size_t size) {
    if (alignment < sizeof(void *)) return EINVAL;
    int saved_errno = errno;
    void *block = allocate_aligned(alignment, size);
    int failure = block ? 0 : errno == EINVAL ? EINVAL : ENOMEM;
    errno = saved_errno;
    if (block) *result = block;
    return failure;
}

EXPORTED void *valloc(size_t size) {
    return allocate_aligned((size_t)getpagesize(), size);
}

EXPORTED void *pvalloc(size_t size) {
    size_t page_bytes = (size_t)getpagesize();
    if (size > PTRDIFF_MAX) return alab_out_of_memory();
    return allocate_aligned(page_bytes, alab_round_up(size, page_bytes));
}

/* --- Strings --- */

static char *copy_text(const char *text, size_t length) {
    char *copy = malloc(length + 1);
    if (copy) *(char *)mempcpy(copy, text, length) = '\0';
    return copy;
}

EXPORTED char *strdup(const char *text) {
    return copy_text(text, strlen(text));
}

EXPORTED char *strndup(const char *text, size_t most) {
    return copy_text(text, strnlen(text, most));
}

ALIAS(cfree, free);
ALIAS(__libc_malloc, malloc);
ALIAS(__libc_free, free);
ALIAS(__libc_cfree, free);
ALIAS(__libc_calloc, calloc);
ALIAS(__libc_realloc, realloc);
ALIAS(__libc_memalign, memalign);
ALIAS(__libc_valloc, valloc);
ALIAS(__libc_pvalloc, pvalloc);
ALIAS(__posix_memalign, posix_memalign);
