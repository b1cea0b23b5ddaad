/* Checks of what becomes of freed memory. */
#include "harness/check/blocks.h"
#include "harness/check/footprint.h"

enum { WITNESSES = 256, TRIMMED_BLOCKS = 32 };
#define TRIMMED_BLOCK_BYTES (128 * KIB)

void check_reuse(struct alab_heap *heap) {
    footprint_start();
    for (size_t round = 0; round < scaled(FOOTPRINT_ROUNDS); round++) {
        void *blocks[FOOTPRINT_ROUND_BLOCKS];
        for (size_t i = 0; i < FOOTPRINT_ROUND_BLOCKS; i++)
            blocks[i] =
                footprint_add(alab_allocate(heap, FOOTPRINT_BLOCK_BYTES), FOOTPRINT_BLOCK_BYTES);
        for (size_t i = 0; i < FOOTPRINT_ROUND_BLOCKS; i++) alab_free(heap, blocks[i]);
    }
    footprint_expect_small("each batch was freed before the next");
}

/* The blocks are large, since a greedy preset keeps small ones by design. */
static void expect_pages_back(struct alab_heap *heap) {
    void *blocks[TRIMMED_BLOCKS];
    footprint_start();
    for (size_t i = 0; i < TRIMMED_BLOCKS; i++)
        blocks[i] = footprint_add(alab_allocate(heap, TRIMMED_BLOCK_BYTES), TRIMMED_BLOCK_BYTES);
    for (size_t i = 0; i < TRIMMED_BLOCKS; i++) alab_free(heap, blocks[i]);
    alab_trim(heap);
    footprint_expect_small("all was freed and trimmed");
}

void check_trim(struct alab_heap *heap) {
    struct block blocks[2 * WITNESSES];
    blocks_new(heap, blocks, 2 * WITNESSES, 9);
    for (size_t i = 0; i < WITNESSES; i++) block_free(heap, &blocks[2 * i]);
    alab_trim(heap);
    blocks_verify(blocks, 2 * WITNESSES, "in a trim");
    if (!is_foreign(heap)) expect_pages_back(heap); /* no standard says how much a trim frees */
    churn(heap, 10, 500);
    blocks_free(heap, blocks, 2 * WITNESSES);
}

static uint64_t consistent_live_bytes(struct alab_heap *heap) {
    struct alab_statistics now;
    alab_get_statistics(heap, &now);
    EXPECT(now.counter_count <= ALAB_MAX_COUNTERS, "it has %zu counters", now.counter_count);
    for (size_t i = 0; i < now.counter_count; i++)
        EXPECT(now.counters[i].name && *now.counters[i].name, "counter %zu has no name", i);
    size_t live_bytes = now.live_bytes == ALAB_UNKNOWN ? 0 : now.live_bytes;
    size_t retained_bytes = now.retained_bytes == ALAB_UNKNOWN ? 0 : now.retained_bytes;
    EXPECT(live_bytes + retained_bytes <= now.held_bytes,
           "live_bytes is %zu and retained_bytes %zu, but held_bytes only %zu", live_bytes,
           retained_bytes, (size_t)now.held_bytes);
    return now.live_bytes;
}

void check_statistics(struct alab_heap *heap) {
    struct block blocks[WITNESSES];
    size_t before = consistent_live_bytes(heap), asked_bytes = 0;
    blocks_new(heap, blocks, WITNESSES, 11);
    for (size_t i = 0; i < WITNESSES; i++) asked_bytes += blocks[i].size;
    size_t during = consistent_live_bytes(heap);
    blocks_free(heap, blocks, WITNESSES);
    size_t after = consistent_live_bytes(heap);
    if (before == ALAB_UNKNOWN) return;
    EXPECT(during >= before + asked_bytes, "allocating %zu bytes took live_bytes from %zu to %zu",
           asked_bytes, before, during);
    EXPECT(after == before, "live_bytes was %zu, and is %zu with the same blocks live", before,
           after);
}
