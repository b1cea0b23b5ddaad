/* A thread's cache: for each size class, a stack of free blocks from its own slabs. The fast
 * paths push and pop there, with no lock and no atomic instruction. Blocks of other threads' slabs
 * wait in an outbox and go home in batches, so two threads never share a cache line of blocks. */
#ifndef ALLOCATORS_SLAB_CACHE_H
#define ALLOCATORS_SLAB_CACHE_H

#include "allocators/core/thread.h"
#include "allocators/slab/recent.h"
#include "allocators/slab/stacks.h"

#define SLAB_MAX_BLOCK_BYTES (ALAB_CLASS_MAX_BYTES - ALAB_RED_ZONE_BYTES)
enum { OUTBOX_BLOCKS = 256 };
#define OUTBOX_MAX_BYTES (64 * ALAB_KIB)

/* Only the thread that has the cache writes to it, the depot aside. */
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): other threads write to the depot
struct cache {
    struct alab_thread thread;
    uint32_t tag; /* that of the depot, if no other depot has it; or one that no slab has */
    size_t outbox_count, outbox_bytes;
    struct recent recent;
    size_t slow_calls;
    _Alignas(128) struct depot depot;
    _Alignas(128) void *outbox[OUTBOX_BLOCKS];
    struct stacks stacks;
};

/* For a block of another thread's slab. False if the outbox is full. */
static inline bool cache_post(struct cache *cache, size_t size_class, void *block) {
    size_t bytes = cache->outbox_bytes + alab_fine_class_bytes(size_class);
    if (ALAB_UNLIKELY(cache->outbox_count == OUTBOX_BLOCKS || bytes > OUTBOX_MAX_BYTES))
        return false;
    cache->outbox[cache->outbox_count++] = block;
    cache->outbox_bytes = bytes;
    return true;
}

static inline unsigned slab_class_for(size_t size) {
    return alab_fine_class_of(size + ALAB_RED_ZONE_BYTES);
}

/* The fast path of allocation. Null means that the slow path is needed. */
static inline void *cache_try_allocate(struct cache *cache, size_t size) {
    if (ALAB_UNLIKELY(size > SLAB_MAX_BLOCK_BYTES)) return NULL;
    void *block = stacks_pop(&cache->stacks, slab_class_for(size));
    if (block) alab_hook_allocated(block, size, false);
    return block;
}

/* The fast path of freeing a block that is not null. False means that the slow path is needed. */
static inline bool cache_try_free(struct cache *cache, void *block) {
    uint32_t tag = alab_tag_of(block), own_class = tag ^ cache->tag;
    bool is_done = ALAB_LIKELY(own_class < SLAB_TAG_CLASSES)
                       ? stacks_push(&cache->stacks, own_class, block)
                       : tag > SLAB_MIXED_TAG && cache_post(cache, tag % SLAB_TAG_CLASSES, block);
    if (is_done) alab_hook_freed(block, alab_fine_class_bytes(tag % SLAB_TAG_CLASSES));
    return is_done;
}

/* `cache` starts zeroed, but for its `thread`. */
void alab_cache_open(struct cache *cache, struct alab_space *space);

/* The slow paths. They call no hooks. Those that take a block answer null when out of memory. */

/* A block of the class or of one a little larger. */
void *alab_cache_take(struct cache *cache, unsigned size_class);
/* The class's size is a multiple of `alignment`, which is at most a page. */
void *alab_cache_take_aligned(struct cache *cache, unsigned size_class, size_t alignment);
void alab_cache_put(struct cache *cache, void *block, unsigned size_class);

/* Returns every cached block to its slab. */
void alab_cache_flush(struct cache *cache);
/* What the cache holds. Any thread may ask, and gets an estimate if the cache is in
 * use. */
size_t alab_cache_bytes(const struct cache *cache);
bool alab_cache_is_valid(const struct cache *cache);

#endif
