/* Which slabs become mixed, and a depot's books on them. Each time that a depot has grown by a
 * step, it reviews its classes. A class keeps the slabs that would last it for several more steps
 * at its present demand, and the sparse ones beyond those are surplus. */
#include "allocators/slab/depot.h"

#define MIN_STEP_BYTES (256 * ALAB_KIB)
#define MIN_MIXED_AT_ONCE_BYTES (4 * ALAB_MIB)
enum {
    STEP_SHARE = 64,          /* of the depot's slabs, like the next two */
    LEAST_SURPLUS_SHARE = 16, /* less is not worth the slower frees */
    MIXED_AT_ONCE_SHARE = 16, /* bounds the pause */
    PROOF_SHARE = 4,          /* of the slabs last mixed, must be taken before more are */
    STEPS_OF_DEMAND_KEPT = 8,
    REVIEWS_NEEDED = 2, /* the first may have seen little but the demand from before the frees */
};

/* Pages that a trim gave back cost nothing, so there is no gain in filling them. */
static size_t free_bytes_in(const struct alab_span *span) {
    size_t bytes = (size_t)slab_in(span)->free_count * slab_in(span)->block_bytes;
    return bytes - alab_min(slab_purged_bytes(slab_in(span)), bytes);
}

/* From `span` on along its shelf. */
static struct alab_span *next_sparse(struct alab_span *span) {
    while (span && free_bytes_in(span) < span->bytes / 2) span = span->next;
    return span;
}

static struct alab_span *first_surplus(const struct shelf *shelf) {
    struct alab_span *span = shelf->first;
    size_t needed_bytes =
        alab_max(shelf->past_demand_bytes, shelf->demand_bytes) * STEPS_OF_DEMAND_KEPT;
    for (size_t bytes = 0; span && bytes < needed_bytes; span = span->next)
        bytes += free_bytes_in(span);
    return next_sparse(span);
}

static void review(struct depot *depot) {
    size_t surplus_bytes = 0;
    for (unsigned size_class = MIXED_FIRST_CLASS; size_class < ALAB_FINE_CLASS_COUNT;
         size_class++) {
        struct shelf *shelf = &depot->shelves[size_class];
        shelf->past_demand_bytes = shelf->demand_bytes;
        shelf->demand_bytes = 0;
        for (struct alab_span *span = first_surplus(shelf); span; span = next_sparse(span->next))
            surplus_bytes += free_bytes_in(span);
    }
    bool has_surplus =
        surplus_bytes >= alab_max(depot->slab_bytes / LEAST_SURPLUS_SHARE, MIN_STEP_BYTES);
    depot->surplus_reviews = has_surplus ? depot->surplus_reviews + 1 : 0;
    depot->reviewed_bytes = depot->slab_bytes;
    depot->unproven_bytes = 0;
}

static void mix(struct depot *depot, struct alab_span *span) {
    if (!alab_mixed_convert(&depot->holes, span)) return;
    struct shelf *shelf = &depot->shelves[slab_in(span)->size_class];
    alab_shelf_remove(shelf, span);
    shelf->slab_bytes -= span->bytes;
    depot->mixed_bytes += span->bytes;
    depot->unproven_bytes += span->bytes / PROOF_SHARE;
    alab_span_push(&depot->mixed, span);
    alab_span_set_tag(span, SLAB_MIXED_TAG);
}

/* False if some are left for later. */
static bool mix_some(struct depot *depot) {
    size_t before_bytes = depot->mixed_bytes;
    size_t most_bytes = alab_max(depot->slab_bytes / MIXED_AT_ONCE_SHARE, MIN_MIXED_AT_ONCE_BYTES);
    for (unsigned size_class = MIXED_FIRST_CLASS; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        for (struct alab_span *span = first_surplus(&depot->shelves[size_class]), *next; span;
             span = next) {
            next = next_sparse(span->next);
            if (depot->mixed_bytes - before_bytes > most_bytes) return false;
            mix(depot, span);
        }
    return true;
}

size_t alab_depot_take_from_hole(struct depot *depot, struct slab_request request, void **blocks) {
    size_t count = depot->mixed ? alab_mixed_take(&depot->holes, request, blocks) : 0;
    size_t bytes = count * alab_fine_class_bytes(request.size_class);
    depot->taken_bytes += bytes;
    depot->unproven_bytes -= alab_min(bytes, depot->unproven_bytes);
    return count;
}

size_t alab_depot_mix_and_take(struct depot *depot, struct slab_request request, void **blocks) {
    size_t step_bytes = alab_max(depot->reviewed_bytes / STEP_SHARE, MIN_STEP_BYTES);
    if (depot->slab_bytes >= depot->reviewed_bytes + step_bytes) review(depot);
    if (depot->surplus_reviews >= REVIEWS_NEEDED && !depot->unproven_bytes && mix_some(depot))
        depot->surplus_reviews = 0;
    return alab_depot_take_from_hole(depot, request, blocks);
}

size_t alab_depot_put_in_mixed(struct depot *depot, struct alab_span *span, void *block) {
    size_t bytes = alab_mixed_block_bytes(span, block);
    depot->taken_bytes -= bytes;
    if (!alab_mixed_put(&depot->holes, span, block)) return bytes;
    alab_depot_forget_purged_pages(slab_in(span));
    alab_span_unlink(&depot->mixed, span);
    depot->mixed_bytes -= span->bytes;
    depot->slab_bytes -= span->bytes;
    alab_span_give(depot->space, span);
    return bytes;
}
