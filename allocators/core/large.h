/* Blocks that have a span to themselves: whatever lies outside a backend's own range of sizes and
 * alignments. These functions call the hooks themselves and set errno when they fail. Such a block
 * is recognised by `alab_span_of(block)->kind == ALAB_SPAN_LARGE`, and its tag is 0. */
#ifndef ALLOCATORS_CORE_LARGE_H
#define ALLOCATORS_CORE_LARGE_H

#include "allocators/core/hooks.h"
#include "allocators/core/space.h"

/* Any size, and any alignment that is 0 or a power of two. */
void *alab_large_allocate(struct alab_space *space, size_t size, size_t alignment, bool zeroed);
void alab_large_free(struct alab_space *space, struct alab_span *span);

/* Resizes in place, by remapping, or by copying, and returns the block. It stays large, and keeps
 * its span record with the backend's fields and links. `size` is above 0. */
void *alab_large_resize(struct alab_space *space, struct alab_span *span, size_t size);

static inline size_t alab_large_usable_size(const struct alab_span *span) {
    return alab_hook_usable_size(alab_span_start(span), span->bytes);
}

#endif
