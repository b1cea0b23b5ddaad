/* Allocating, resizing and freeing: the fast paths, and the choice between slab and large block. */
#include "allocators/core/heap.h"
#include "allocators/core/large.h"
#include "allocators/slab/heap.h"

#include <string.h>

enum { HEADROOM_SHARE = 8, MAX_UNCACHED_FREES = 64 };

static struct cache *latest_cache(void) {
    return (struct cache *)alab_latest_slot.state;
}

static bool has_latest_cache(struct alab_heap *heap) {
    return alab_thread_is_latest(&slab_heap_of(heap)->threads);
}

/* `alignment` is 0 where every block's will do. */
static inline void *allocate_in_class(struct slab_heap *heap, unsigned size_class, size_t size,
                                      size_t alignment) {
    struct cache *cache = alab_thread_enter(&heap->threads);
    if (!cache) return alab_out_of_memory();
    void *block = alignment ? alab_cache_take_aligned(cache, size_class, alignment)
                            : alab_cache_take(cache, size_class);
    alab_thread_leave(&heap->threads, cache);
    if (block) alab_hook_allocated(block, size, false);
    return block;
}

static ALAB_NOINLINE void *allocate_large(struct slab_heap *heap, size_t size) {
    struct cache *cache = size <= RECENT_MAX_BLOCK_BYTES ? alab_thread_enter(&heap->threads) : NULL;
    void *block = cache ? alab_recent_take(&cache->recent, size) : NULL;
    alab_thread_leave(&heap->threads, cache);
    return block ? block : alab_large_allocate(&heap->space, size, 0, false);
}

static ALAB_NOINLINE void free_large(struct slab_heap *heap, struct alab_span *span) {
    struct cache *cache = alab_thread_current(&heap->threads);
    if (!cache || !alab_recent_keep(&cache->recent, span, cache->depot.spare_limit_bytes))
        alab_large_free(&heap->space, span);
}

static ALAB_NOINLINE void *allocate_slowly(size_t size, struct slab_heap *heap) {
    if (size > SLAB_MAX_BLOCK_BYTES) return allocate_large(heap, size);
    return allocate_in_class(heap, slab_class_for(size), size, 0);
}

static inline void *try_allocate(size_t size, struct alab_heap *heap) {
    return ALAB_LIKELY(has_latest_cache(heap)) ? cache_try_allocate(latest_cache(), size) : NULL;
}

static inline void *allocate(size_t size, struct alab_heap *heap) {
    void *block = try_allocate(size, heap);
    return ALAB_LIKELY(block) ? block : allocate_slowly(size, slab_heap_of(heap));
}

/* glibc frees a few blocks on a dying thread after the last destructor, when a cache could never be
 * parked again. So a thread that has only freed returns its first blocks straight to their slabs.
 */
static struct cache *cache_for_freeing(struct slab_heap *heap) {
    static ALAB_THREAD_LOCAL size_t uncached_frees;
    struct cache *cache = alab_thread_find(&heap->threads);
    if (cache || alab_thread_has_exited() || ++uncached_frees <= MAX_UNCACHED_FREES) return cache;
    return alab_thread_enter(&heap->threads);
}

static ALAB_NOINLINE void free_without_cache(struct slab_heap *heap, void *block,
                                             unsigned size_class) {
    struct cache *cache = cache_for_freeing(heap);
    if (cache)
        alab_cache_put(cache, block, size_class);
    else
        alab_depots_put(&block, 1, NULL);
}

static ALAB_NOINLINE void free_slowly(void *block, struct slab_heap *heap) {
    uint32_t tag = alab_tag_of(block);
    if (!tag) {
        free_large(heap, alab_span_of(block));
        return;
    }
    unsigned size_class = slab_class_of_block(block, tag);
    alab_hook_freed(block, alab_fine_class_bytes(size_class));
    if (ALAB_LIKELY(alab_thread_is_latest(&heap->threads)))
        alab_cache_put(latest_cache(), block, size_class);
    else
        free_without_cache(heap, block, size_class);
}

static inline void free_block(void *block, struct alab_heap *heap) {
    if (ALAB_UNLIKELY(!block)) return;
    if (ALAB_LIKELY(has_latest_cache(heap) && cache_try_free(latest_cache(), block))) return;
    free_slowly(block, slab_heap_of(heap));
}

/* The size does not say whose slab the block is in, so it saves nothing. */
static void free_sized(void *block, __attribute__((unused)) size_t size, struct alab_heap *heap) {
    free_block(block, heap);
}

static ALAB_NOINLINE void *allocate_zeroed_slowly(size_t size, struct slab_heap *heap) {
    if (size > SLAB_MAX_BLOCK_BYTES) return alab_large_allocate(&heap->space, size, 0, true);
    void *block = allocate_in_class(heap, slab_class_for(size), size, 0);
    return block ? memset(block, 0, size) : NULL;
}

static void *allocate_zeroed(size_t count, size_t size, struct alab_heap *heap) {
    size_t bytes = alab_array_bytes(count, size);
    void *block = try_allocate(bytes, heap);
    return ALAB_LIKELY(block) ? memset(block, 0, bytes)
                              : allocate_zeroed_slowly(bytes, slab_heap_of(heap));
}

/* Slabs start on a page, and the class of a multiple of a power of two is such a multiple too. */
static void *allocate_aligned(size_t alignment, size_t size, struct alab_heap *heap) {
    if (!alab_accept_alignment(alignment)) return NULL;
    if (size > SLAB_MAX_BLOCK_BYTES || alignment > alab_min(ALAB_PAGE_BYTES, ALAB_CLASS_MAX_BYTES))
        return alab_large_allocate(&slab_heap_of(heap)->space, size, alignment, false);
    size_t rounded = alab_round_up(alab_max(size + ALAB_RED_ZONE_BYTES, 1), alignment);
    return allocate_in_class(slab_heap_of(heap), alab_fine_class_of(rounded), size, alignment);
}

static size_t usable_size(const void *block, __attribute__((unused)) struct alab_heap *heap) {
    if (!block) return 0;
    uint32_t tag = alab_tag_of(block);
    if (!tag) return alab_large_usable_size(alab_span_of(block));
    return alab_hook_usable_size(block, alab_fine_class_bytes(slab_class_of_block(block, tag)));
}

static ALAB_NOINLINE void *resize_large(void *block, size_t size, struct alab_heap *heap) {
    struct alab_span *span = alab_span_of(block);
    if (size > SLAB_MAX_BLOCK_BYTES / 2)
        return alab_large_resize(&slab_heap_of(heap)->space, span, size);
    return alab_resize_by_copy(heap, block, alab_large_usable_size(span), size);
}

static ALAB_NOINLINE void *resize_slowly(void *block, size_t size, struct alab_heap *heap) {
    if (!size) return alab_resize_edge_case(heap, block, size);
    uint32_t tag = alab_tag_of(block);
    if (!tag) return resize_large(block, size, heap);
    size_t capacity = alab_fine_class_bytes(slab_class_of_block(block, tag));
    size_t old_size = alab_hook_usable_size(block, capacity);
    if (slab_block_suits(capacity, size)) {
        alab_hook_resized(block, old_size, size);
        return block;
    }
    /* A block that grows in small steps should not be copied at every class. */
    size_t room = size > capacity && !ALAB_HAS_HOOKS ? capacity + capacity / HEADROOM_SHARE : 0;
    void *moved = allocate(alab_max(size, alab_round_down(room, ALAB_ALIGNMENT)), heap);
    if (!moved) return NULL;
    memcpy(moved, block, alab_min(old_size, size));
    free_block(block, heap);
    return moved;
}

/* Most resizes grow a tiny block. Its copy is two moves that may overlap, with no call. */
static void *resize(void *block, size_t size, struct alab_heap *heap) {
    if (!block) return allocate(size, heap);
    if (ALAB_HAS_HOOKS || !has_latest_cache(heap)) return resize_slowly(block, size, heap);
    struct cache *cache = latest_cache();
    size_t size_class = alab_tag_of(block) ^ cache->tag;
    if (size_class > 1 || size - 1 >= SLAB_MAX_BLOCK_BYTES) return resize_slowly(block, size, heap);
    size_t last = size_class * ALAB_ALIGNMENT;
    if (size <= last + ALAB_ALIGNMENT) return block;
    char *moved = stacks_is_full(&cache->stacks, size_class)
                      ? NULL
                      : stacks_pop(&cache->stacks, slab_class_for(size));
    if (!moved) return resize_slowly(block, size, heap);
    memcpy(moved, block, ALAB_ALIGNMENT);
    memcpy(moved + last, (char *)block + last, ALAB_ALIGNMENT);
    stacks_push(&cache->stacks, size_class, block);
    return moved;
}

void alab_slab_set_block_ops(struct alab_ops *ops) {
    ops->allocate = allocate;
    ops->free = free_block;
    ops->free_sized = free_sized;
    ops->resize = resize;
    ops->allocate_zeroed = allocate_zeroed;
    ops->allocate_aligned = allocate_aligned;
    ops->usable_size = usable_size;
}
