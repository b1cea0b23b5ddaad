/* A thread's cache: for each size class, a short stack of free blocks from its own slabs. The fast
 * paths push and pop there, with no lock and no atomic instruction. Blocks of other threads' slabs
 * wait in an outbox and go home in batches, so two threads never share a cache line of blocks. */
#ifndef ALLOCATORS_SLAB_CACHE_H
#define ALLOCATORS_SLAB_CACHE_H

#include "allocators/core/hooks.h"
#include "allocators/core/thread.h"
#include "allocators/slab/depot.h"
#include "allocators/slab/recent.h"

#define SLAB_MAX_BLOCK_BYTES (ALAB_CLASS_MAX_BYTES - ALAB_RED_ZONE_BYTES)
enum { STACK_MAX_BLOCKS = 256, OUTBOX_BLOCKS = 256 };
#define OUTBOX_MAX_BYTES (64 * ALAB_KIB)

/* A class's stack holds the entries from its bottom up to its top, with a null entry below them.
 * bottom <= top <= end. Only the thread that has the cache writes to it, the depot aside. */
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): other threads write to the depot
struct cache {
    struct alab_thread thread;
    uint32_t tag; /* that of the depot, if no other depot has it; or one that no slab has */
    void **tops[ALAB_FINE_CLASS_COUNT], **ends[ALAB_FINE_CLASS_COUNT];
    void **bottoms[ALAB_FINE_CLASS_COUNT]; /* null until the class is first used */
    size_t outbox_count, outbox_bytes;
    struct recent recent;
    size_t entries_used;
    size_t slow_calls;
    uint16_t
        depths_seen[ALAB_FINE_CLASS_COUNT]; /* when each stack was last looked at for idleness */
    _Alignas(128) struct depot depot;
    _Alignas(128) void *outbox[OUTBOX_BLOCKS];
    /* Stacks are laid out in order of first use, so that an idle thread touches few pages. */
    void *entries[1 + ALAB_FINE_CLASS_COUNT * (STACK_MAX_BLOCKS + 1)];
};

/* Null if the stack is empty. */
static inline void *cache_pop(struct cache *cache, size_t size_class) {
    void **top = cache->tops[size_class] - 1;
    void *block = *top;
    if (ALAB_UNLIKELY(!block)) return NULL;
    cache->tops[size_class] = top;
    if (ALAB_HAS_HOOKS) *top = NULL; /* or a leak checker would see a reference */
    return block;
}

static inline bool cache_is_full(const struct cache *cache, size_t size_class) {
    return cache->tops[size_class] == cache->ends[size_class];
}

/* False if the stack is full. */
static inline bool cache_push(struct cache *cache, size_t size_class, void *block) {
    if (ALAB_UNLIKELY(cache_is_full(cache, size_class))) return false;
    *cache->tops[size_class]++ = block;
    return true;
}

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
    void *block = cache_pop(cache, slab_class_for(size));
    if (block) alab_hook_allocated(block, size, false);
    return block;
}

/* The fast path of freeing a block that is not null. False means that the slow path is needed. */
static inline bool cache_try_free(struct cache *cache, void *block) {
    uint32_t tag = alab_tag_of(block), own_class = tag ^ cache->tag;
    bool is_done = ALAB_LIKELY(own_class < SLAB_TAG_CLASSES)
                       ? cache_push(cache, own_class, block)
                       : tag && cache_post(cache, tag % SLAB_TAG_CLASSES, block);
    if (is_done) alab_hook_freed(block, alab_fine_class_bytes(tag % SLAB_TAG_CLASSES));
    return is_done;
}

/* `cache` starts zeroed, but for its `thread`. */
void alab_cache_open(struct cache *cache, struct alab_space *space);

/* The slow paths. They call no hooks. alab_cache_take is null when out of memory. */
void *alab_cache_take(struct cache *cache, unsigned size_class);
void alab_cache_put(struct cache *cache, void *block, uint32_t tag);

/* Returns every cached block to its slab. */
void alab_cache_flush(struct cache *cache);
/* What the cache holds. Any thread may ask, and gets an estimate if the cache is in
 * use. */
size_t alab_cache_bytes(const struct cache *cache);
bool alab_cache_is_valid(const struct cache *cache);

#endif
