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
        cache->tops[size_class] = cache->ends[size_class] = &cache->entries[1];
    }
}

static size_t capacity_for(unsigned size_class) {
    size_t capacity =
        alab_min(STACK_MAX_BYTES / alab_fine_class_bytes(size_class), STACK_MAX_BLOCKS);
    return alab_max(capacity, STACK_MIN_BLOCKS);
}

static void lay_out_stack(struct cache *cache, unsigned size_class) {
    void **bottom = &cache->entries[cache->entries_used + 1];
    cache->entries_used += capacity_for(size_class) + 1;
    cache->tops[size_class] = cache->bottoms[size_class] = bottom;
    cache->ends[size_class] = bottom + capacity_for(size_class);
}

static size_t depth_of(const struct cache *cache, unsigned size_class) {
    void **bottom = cache->bottoms[size_class];
    return bottom ? (size_t)(cache->tops[size_class] - bottom) : 0;
}

static size_t batch_of(const struct cache *cache, unsigned size_class) {
    return (size_t)(cache->ends[size_class] - cache->bottoms[size_class]) / 2;
}

/* The oldest go, and the blocks likeliest to be in the processor's cache stay. */
static void spill(struct cache *cache, unsigned size_class, size_t count) {
    void **bottom = cache->bottoms[size_class];
    size_t kept = depth_of(cache, size_class) - count;
    alab_depots_put(bottom, count, &cache->depot);
    memmove(bottom, bottom + count, kept * sizeof *bottom);
    if (ALAB_HAS_HOOKS) memset(bottom + kept, 0, count * sizeof *bottom);
    cache->tops[size_class] = bottom + kept;
}

/* Now and then, looks at one more class, and empties its stack if that has not moved since last
 * time: each block there may keep a whole slab from serving another size. */
static void tidy(struct cache *cache) {
    if (++cache->slow_calls % SLOW_CALLS_PER_LOOK) return;
    unsigned size_class = cache->slow_calls / SLOW_CALLS_PER_LOOK % ALAB_FINE_CLASS_COUNT;
    size_t depth = depth_of(cache, size_class);
    if (depth && depth == cache->depths_seen[size_class]) spill(cache, size_class, depth);
    cache->depths_seen[size_class] = (uint16_t)depth;
    if (size_class % RECENT_BLOCKS == 0) alab_recent_drop_oldest(&cache->recent);
}

void *alab_cache_take(struct cache *cache, unsigned size_class) {
    void *block = cache_pop(cache, size_class);
    if (block) return block;
    tidy(cache);
    if (!cache->bottoms[size_class]) lay_out_stack(cache, size_class);
    cache->tops[size_class] += alab_depot_take(
        &cache->depot, size_class, cache->bottoms[size_class], batch_of(cache, size_class));
    return cache_pop(cache, size_class);
}

static void send_outbox(struct cache *cache) {
    alab_depots_put(cache->outbox, cache->outbox_count, &cache->depot);
    if (ALAB_HAS_HOOKS) memset(cache->outbox, 0, sizeof cache->outbox);
    cache->outbox_count = cache->outbox_bytes = 0;
}

void alab_cache_put(struct cache *cache, void *block, uint32_t tag) {
    unsigned size_class = tag % SLAB_TAG_CLASSES;
    if (tag - size_class != cache->tag) {
        if (cache_post(cache, size_class, block)) return;
        send_outbox(cache);
        cache_post(cache, size_class, block);
    } else if (!cache_push(cache, size_class, block)) {
        spill(cache, size_class, batch_of(cache, size_class));
        cache_push(cache, size_class, block);
        tidy(cache);
    }
}

void alab_cache_flush(struct cache *cache) {
    if (cache->outbox_count) send_outbox(cache);
    while (cache->recent.count) alab_recent_drop_oldest(&cache->recent);
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++) {
        size_t depth = depth_of(cache, size_class);
        if (depth) spill(cache, size_class, depth);
    }
}

/* Races with the owner on purpose: atomic stores would lengthen its fast paths. */
__attribute__((no_sanitize("thread"))) size_t alab_cache_bytes(const struct cache *cache) {
    const volatile struct cache *changing = cache;
    size_t bytes = changing->outbox_bytes + changing->recent.bytes;
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++) {
        size_t depth = (size_t)(changing->tops[size_class] - changing->bottoms[size_class]);
        if (depth <= STACK_MAX_BLOCKS) bytes += depth * alab_fine_class_bytes(size_class);
    }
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
    void **top = cache->tops[size_class], **bottom = top - depth_of(cache, size_class);
    ALAB_VERIFY(!bottom[-1] && top <= cache->ends[size_class]);
    for (void **entry = bottom; entry < top; entry++) {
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
