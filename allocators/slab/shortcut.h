/* slab's fast paths, for inlining into a malloc and a free that may stand on any backend:
 *
 *     static struct alab_slab_shortcut shortcut = ALAB_SLAB_NO_SHORTCUT;
 *     shortcut = alab_slab_shortcut_to(heap);       once, when the heap is open
 *
 *     void *malloc(size_t size) {
 *         void *block = alab_slab_try_allocate(&shortcut, size);
 *         return block ? block : allocate_the_usual_way(size);
 *     }
 *
 * Both decline whatever they cannot do at once, and everything if the heap is not a slab heap. */
#ifndef ALLOCATORS_SLAB_SHORTCUT_H
#define ALLOCATORS_SLAB_SHORTCUT_H

#include "allocators/slab/cache.h"

struct alab_slab_shortcut {
    uint64_t key;
};

#define ALAB_SLAB_NO_SHORTCUT                                                                      \
    { UINT64_MAX }

struct alab_slab_shortcut alab_slab_shortcut_to(struct alab_heap *heap);

static inline void *alab_slab_try_allocate(const struct alab_slab_shortcut *shortcut, size_t size) {
    if (ALAB_UNLIKELY(alab_latest_slot.key != shortcut->key)) return NULL;
    return cache_try_allocate((struct cache *)alab_latest_slot.state, size);
}

/* `block` is null, or a block of the heap. */
static inline bool alab_slab_try_free(const struct alab_slab_shortcut *shortcut, void *block) {
    if (ALAB_UNLIKELY(!block)) return true;
    if (ALAB_UNLIKELY(alab_latest_slot.key != shortcut->key)) return false;
    return cache_try_free((struct cache *)alab_latest_slot.state, block);
}

#endif
