#include "allocators/slab/cache.h"

#include <string.h>

#define STACK_MAX_BYTES (16 * ALAB_KIB)
enum { STACK_MIN_BLOCKS = 2, SLOW_CALLS_PER_LOOK = 4 };

void alab_cache_open(struct cache *cache, struct alab_space *space) {
    uint64_t tag = (uint64_t)cache->thread.number << SLAB_TAG_CLASS_BITS;
    bool has_own_tag = tag < SLAB_SHARED_TAG;
    cache->tag = has_own_tag ? (uint32_t)tag : UINT32_MAX;
    alab_depot_open(&cache->depot, space, has_own_tag ? (uint32_t)tag : SLAB_SHARED_TAG, 0);
    /* Each stack starts both empty and full, so that its first use takes the slow path. */
    cache->entries_used = 1;
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++) {
        cache->stacks[size_class].end = &cache->entries[1];
        stack_set_top(&cache->stacks[size_class], &cache->entries[1]);
    }
}

static void **bottom_of(const struct cache *cache, unsigned size_class) {
    return atomic_load_explicit(&cache->bottoms[size_class], memory_order_relaxed);
}

static void **lay_out_stack(struct cache *cache, unsigned size_class) {
    size_t capacity =
        alab_min(STACK_MAX_BYTES / alab_fine_class_bytes(size_class), STACK_MAX_BLOCKS);
    capacity = alab_max(capacity, STACK_MIN_BLOCKS);
    void **bottom = &cache->entries[cache->entries_used + 1];
    cache->entries_used += capacity + 1;
    cache->stacks[size_class].end = bottom + capacity;
    stack_set_top(&cache->stacks[size_class], bottom);
    cache->bottoms[size_class] = bottom;
    return bottom;
}

/* The oldest go, and the blocks likeliest to be in the processor's cache stay. */
static void spill(struct stack *stack, void **bottom, size_t count) {
    size_t kept = (size_t)(stack_top(stack) - bottom) - count;
    alab_depots_put(bottom, count);
    memmove(bottom, bottom + count, kept * sizeof *bottom);
    if (ALAB_HAS_HOOKS) memset(bottom + kept, 0, count * sizeof *bottom);
    stack_set_top(stack, bottom + kept);
}

static size_t depth_of(const struct cache *cache, unsigned size_class) {
    void **bottom = cache->bottoms[size_class];
    return bottom ? (size_t)(stack_top(&cache->stacks[size_class]) - bottom) : 0;
}

/* Now and then, looks at one more class, and empties its stack if that has not moved since last
 * time: each block there may keep a whole slab from serving another size. */
static void tidy(struct cache *cache) {
    if (++cache->slow_calls % SLOW_CALLS_PER_LOOK) return;
    unsigned size_class = cache->slow_calls / SLOW_CALLS_PER_LOOK % ALAB_FINE_CLASS_COUNT;
    size_t depth = depth_of(cache, size_class);
    if (depth && depth == cache->depths_seen[size_class])
        spill(&cache->stacks[size_class], bottom_of(cache, size_class), depth);
    cache->depths_seen[size_class] = (uint16_t)depth;
}

void *alab_cache_take(struct cache *cache, unsigned size_class) {
    void *block = cache_pop(cache, size_class);
    if (block) return block;
    tidy(cache);
    struct stack *stack = &cache->stacks[size_class];
    void **bottom = bottom_of(cache, size_class);
    if (!bottom) bottom = lay_out_stack(cache, size_class);
    size_t wanted = (size_t)(stack->end - bottom) / 2;
    stack_set_top(stack, bottom + alab_depot_take(&cache->depot, size_class, bottom, wanted));
    return cache_pop(cache, size_class);
}

static void send_outbox(struct cache *cache) {
    alab_depots_put(cache->outbox, cache->outbox_count);
    if (ALAB_HAS_HOOKS) memset(cache->outbox, 0, sizeof cache->outbox);
    cache->outbox_count = 0;
    atomic_store_explicit(&cache->outbox_bytes, 0, memory_order_relaxed);
}

void alab_cache_put(struct cache *cache, void *block, uint32_t tag) {
    unsigned size_class = tag % SLAB_TAG_CLASSES;
    if (tag - size_class != cache->tag) {
        if (cache_post(cache, size_class, block)) return;
        send_outbox(cache);
        cache_post(cache, size_class, block);
    } else if (!cache_push(cache, size_class, block)) {
        struct stack *stack = &cache->stacks[size_class];
        void **bottom = bottom_of(cache, size_class);
        spill(stack, bottom, (size_t)(stack->end - bottom) / 2);
        cache_push(cache, size_class, block);
        tidy(cache);
    }
}

void alab_cache_flush(struct cache *cache) {
    send_outbox(cache);
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++) {
        size_t depth = depth_of(cache, size_class);
        if (depth) spill(&cache->stacks[size_class], bottom_of(cache, size_class), depth);
    }
}

size_t alab_cache_bytes(const struct cache *cache) {
    size_t bytes = cache->outbox_bytes;
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        bytes += depth_of(cache, size_class) * alab_fine_class_bytes(size_class);
    return bytes;
}

static bool is_taken_block(const void *block) {
    const struct alab_span *span = alab_span_find(block);
    ALAB_VERIFY(span && span->kind == ALAB_SPAN_CARVED);
    size_t index = slab_index_of(span, block);
    ALAB_VERIFY(slab_block_at(span, index) == block && !slab_is_free(slab_in(span), index));
    return true;
}

static bool stack_is_valid(const struct cache *cache, unsigned size_class) {
    const struct stack *stack = &cache->stacks[size_class];
    void **bottom = stack_top(stack) - depth_of(cache, size_class);
    ALAB_VERIFY(!bottom[-1] && stack_top(stack) <= stack->end);
    for (void **entry = bottom; entry < stack_top(stack); entry++) {
        ALAB_VERIFY(is_taken_block(*entry));
        ALAB_VERIFY(slab_in(alab_span_of(*entry))->size_class == size_class);
        for (void **other = bottom; other < entry; other++) ALAB_VERIFY(*other != *entry);
    }
    return true;
}

bool alab_cache_is_valid(const struct cache *cache) {
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        ALAB_VERIFY(stack_is_valid(cache, size_class));
    ALAB_VERIFY(cache->outbox_count <= OUTBOX_BLOCKS);
    for (size_t index = 0; index < cache->outbox_count; index++)
        ALAB_VERIFY(is_taken_block(cache->outbox[index]));
    return true;
}
