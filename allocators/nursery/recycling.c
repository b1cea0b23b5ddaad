/* Opening, closing, counting and checking a thread's bins of recycled blocks. */
#include "allocators/nursery/nursery.h"

static size_t capacity_of(const struct nursery_heap *heap, size_t granules) {
    return heap->settings.recycle_bytes / (granules << NURSERY_SMALL_SHIFT);
}

void alab_nursery_close_bin(struct alab_free_list *bin) {
    while (bin->first) {
        void *block = alab_list_pop(bin);
        struct nursery_chunk *chunk = nursery_chunk_of(alab_span_of(block));
        uint8_t *mark = nursery_mark_of(chunk, block);
        ALAB_CHECK(mark_get(mark), "a block was freed twice"); /* and the chain is a circle */
        nursery_shorten(chunk, mark, 0);
    }
    bin->room = 0;
}

void alab_nursery_open_bins(const struct nursery_heap *heap, struct nursery_thread *thread) {
    for (size_t granules = 1; granules <= NURSERY_BINS; granules++) {
        struct alab_free_list *bin = &thread->bins[granules];
        if (!bin->first && !bin->room) bin->room = capacity_of(heap, granules);
    }
}

ALAB_READS_STALE size_t alab_nursery_recycled_bytes(const struct nursery_heap *heap,
                                                    const struct nursery_thread *thread) {
    const volatile struct alab_free_list *bins = thread->bins;
    size_t total = 0;
    for (size_t granules = 1; granules <= NURSERY_BINS; granules++)
        if (bins[granules].first)
            total += (capacity_of(heap, granules) - bins[granules].room) * granules;
    return total << NURSERY_SMALL_SHIFT;
}

bool alab_nursery_bins_are_valid(const struct nursery_heap *heap,
                                 const struct nursery_thread *thread) {
    for (size_t granules = 1; granules <= NURSERY_BINS; granules++) {
        const struct alab_free_list *bin = &thread->bins[granules];
        size_t left = capacity_of(heap, granules) - bin->room;
        for (void *block = bin->first; block; block = alab_link_get(block, 0), left--) {
            const struct nursery_chunk *chunk = nursery_chunk_of(alab_span_of(block));
            ALAB_VERIFY(left && chunk->shift == NURSERY_SMALL_SHIFT);
            ALAB_VERIFY(*nursery_mark_of(chunk, block) == granules);
        }
        ALAB_VERIFY(left == 0 || (!bin->first && !bin->room));
    }
    return true;
}
