/* Where a thread bumps next: the following hole, its oldest young chunk, an old chunk, or a new
 * one, in that order. */
#include "allocators/nursery/nursery.h"

enum {
    LEAST_HOLE_GRANULES = 2,
    FIRST_CHUNK_GRANULES = NURSERY_CHUNK_GRANULES / 4, /* so that an idle thread costs little */
    NEARLY_EMPTY_SHARE = 16,
    OLD_CHUNKS_TRIED = 3,
    REFILLS_PER_SWEEP = 8,
};
#define SWEEP_BYTES (16 * ALAB_KIB)

/* --- Holes --- */

/* Loses no hole, not even the rest of the present one. */
static bool take_first_fit(struct nursery_lane *lane, size_t granules) {
    for (uint32_t at = lane->hole_index; at < lane->hole_count; at++) {
        struct nursery_hole hole = lane->holes[at];
        if (!nursery_hole_fits(hole, granules)) continue;
        const uint8_t *marks = lane->marks;
        if (lane->end - lane->next > NURSERY_SMALL_BYTES >> NURSERY_MEDIUM_SHIFT)
            lane->holes[at] = (struct nursery_hole){lane->next - marks, lane->end - marks};
        else
            lane->holes[at] = lane->holes[lane->hole_index++];
        nursery_enter_hole(lane, hole);
        return true;
    }
    return false;
}

static bool take_hole(struct nursery_lane *lane, enum nursery_lane_index index, size_t granules) {
    return index == NURSERY_SMALL ? nursery_take_next_fit(lane, granules)
                                  : take_first_fit(lane, granules);
}

/* --- Young chunks --- */

static void queue_current(struct nursery_lane *lane) {
    struct alab_span *span = lane->current;
    lane->current = NULL;
    lane->next = lane->end = NULL;
    lane->hole_index = lane->hole_count = 0;
    if (!span) return;
    nursery_chunk_of(span)->next_young = NULL;
    *(lane->oldest ? &nursery_chunk_of(lane->newest)->next_young : &lane->oldest) = span;
    lane->newest = span;
    lane->young_bytes += span->bytes;
}

static struct alab_span *dequeue_oldest(struct nursery_lane *lane) {
    struct alab_span *span = lane->oldest;
    lane->oldest = nursery_chunk_of(span)->next_young;
    lane->young_bytes -= span->bytes;
    return span;
}

/* Bumps through a young chunk from now on, or makes it old if no hole in it is long enough. */
static bool enter_chunk(struct nursery_heap *heap, struct nursery_lane *lane,
                        enum nursery_lane_index index, struct alab_span *span, size_t granules) {
    lane->current = span;
    lane->marks = nursery_marks_of(span);
    lane->bias = nursery_chunk_of(span)->bias;
    lane->hole_count = alab_nursery_find_holes(span, LEAST_HOLE_GRANULES, lane->holes);
    if (take_hole(lane, index, granules)) return true;
    lane->current = NULL;
    lane->hole_index = lane->hole_count = 0;
    alab_nursery_retire_chunk(heap, span, true);
    return false;
}

/* A chunk has until the queue is full for its blocks to die. If they die sooner, the queue need
 * not grow, and stays in the cache. */
static bool reuse_young(struct nursery_heap *heap, struct nursery_lane *lane,
                        enum nursery_lane_index index, size_t granules) {
    while (lane->oldest) {
        const struct nursery_chunk *chunk = nursery_chunk_of(lane->oldest);
        size_t free_granules = nursery_free_granules(lane->oldest);
        bool is_nearly_empty =
            chunk->capacity - free_granules <= chunk->capacity / NEARLY_EMPTY_SHARE;
        if (!is_nearly_empty && lane->young_bytes < heap->settings.bytes) return false;
        struct alab_span *span = dequeue_oldest(lane);
        if (!is_nearly_empty && !alab_nursery_is_worth_reusing(heap, chunk, free_granules))
            alab_nursery_retire_chunk(heap, span, false);
        else if (enter_chunk(heap, lane, index, span, granules))
            return true;
    }
    return false;
}

static bool reuse_old(struct nursery_heap *heap, struct nursery_lane *lane,
                      enum nursery_lane_index index, size_t granules) {
    for (int tried = 0; tried < OLD_CHUNKS_TRIED; tried++) {
        struct alab_span *span = alab_nursery_claim_chunk(heap, nursery_shift_of(index));
        if (!span) return false;
        if (enter_chunk(heap, lane, index, span, granules)) return true;
    }
    return false;
}

static ALAB_NOINLINE bool change_chunk(struct nursery_heap *heap, struct nursery_thread *thread,
                                       enum nursery_lane_index index, size_t granules) {
    struct nursery_lane *lane = &thread->lanes[index];
    size_t fresh_granules = lane->current ? NURSERY_CHUNK_GRANULES : FIRST_CHUNK_GRANULES;
    queue_current(lane);
    /* Or a thread that lives on its young chunks would never notice that old ones have emptied. */
    if (++thread->refills % REFILLS_PER_SWEEP == 0) alab_nursery_sweep(heap, SWEEP_BYTES);
    if (reuse_young(heap, lane, index, granules) || reuse_old(heap, lane, index, granules))
        return true;
    struct alab_span *span = alab_nursery_new_chunk(heap, nursery_shift_of(index), fresh_granules);
    return span && enter_chunk(heap, lane, index, span, granules);
}

bool alab_nursery_refill(struct nursery_heap *heap, struct nursery_thread *thread,
                         enum nursery_lane_index index, size_t granules) {
    struct nursery_lane *lane = &thread->lanes[index];
    if (take_hole(lane, index, granules)) return true;
    if (!change_chunk(heap, thread, index, granules)) return false;
    if (index == NURSERY_SMALL && thread->tag >> ALAB_TAG_BITS == 0) {
        alab_span_set_tag(lane->current, thread->tag);
        alab_nursery_open_bins(heap, thread);
    }
    return true;
}

void alab_nursery_retire_lanes(struct nursery_heap *heap, struct nursery_thread *thread) {
    for (size_t granules = 1; granules <= NURSERY_BINS; granules++)
        alab_nursery_close_bin(&thread->bins[granules]);
    for (struct nursery_lane *lane = thread->lanes; lane < thread->lanes + NURSERY_LANES; lane++) {
        queue_current(lane);
        while (lane->oldest) alab_nursery_retire_chunk(heap, dequeue_oldest(lane), false);
    }
}
