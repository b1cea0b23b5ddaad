/* Which slabs become mixed. Each time that a depot has grown by a step, it reviews its classes. A
 * class keeps the slabs that would last it for several more steps at its present demand, and the
 * sparse ones beyond those are surplus. */
#include "allocators/slab/depot.h"

#define MIN_STEP_BYTES (256 * ALAB_KIB)
#define MIN_MIXED_AT_ONCE_BYTES (4 * ALAB_MIB)
enum {
    STEP_SHARE = 64,          /* of the depot's slabs, like the next two */
    LEAST_SURPLUS_SHARE = 16, /* less is not worth the slower frees */
    MIXED_AT_ONCE_SHARE = 16, /* bounds the pause */
    STEPS_OF_DEMAND_KEPT = 8,
    REVIEWS_NEEDED = 2, /* the first may have seen little but the demand from before the frees */
};

static size_t free_bytes_in(const struct alab_span *span) {
    return (size_t)slab_in(span)->free_count * slab_in(span)->block_bytes;
}

/* From `span` on along its shelf. */
static struct alab_span *next_sparse(struct alab_span *span) {
    while (span && free_bytes_in(span) < span->bytes / 2) span = span->next;
    return span;
}

static struct alab_span *first_surplus(const struct shelf *shelf) {
    struct alab_span *span = shelf->first;
    size_t needed_bytes = shelf->past_demand_bytes * STEPS_OF_DEMAND_KEPT;
    for (size_t bytes = 0; span && bytes < needed_bytes; span = span->next)
        bytes += free_bytes_in(span);
    return next_sparse(span);
}

static void review(struct depot *depot) {
    size_t surplus_bytes = 0;
    for (struct shelf *shelf = depot->shelves; shelf < depot->shelves + ALAB_FINE_CLASS_COUNT;
         shelf++) {
        shelf->past_demand_bytes = shelf->demand_bytes;
        shelf->demand_bytes = 0;
        for (struct alab_span *span = first_surplus(shelf); span; span = next_sparse(span->next))
            surplus_bytes += free_bytes_in(span);
    }
    bool has_surplus =
        surplus_bytes >= alab_max(depot->slab_bytes / LEAST_SURPLUS_SHARE, MIN_STEP_BYTES);
    depot->surplus_reviews = has_surplus ? depot->surplus_reviews + 1 : 0;
    depot->reviewed_bytes = depot->slab_bytes;
}

/* False if some are left for later. */
static bool mix_some(struct depot *depot) {
    size_t before_bytes = depot->mixed_bytes;
    size_t most_bytes = alab_max(depot->slab_bytes / MIXED_AT_ONCE_SHARE, MIN_MIXED_AT_ONCE_BYTES);
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        for (struct alab_span *span = first_surplus(&depot->shelves[size_class]), *next; span;
             span = next) {
            next = next_sparse(span->next);
            if (depot->mixed_bytes - before_bytes > most_bytes) return false;
            alab_depot_mix(depot, span);
        }
    return true;
}

void alab_depot_mix_surplus(struct depot *depot) {
    size_t step_bytes = alab_max(depot->reviewed_bytes / STEP_SHARE, MIN_STEP_BYTES);
    if (depot->slab_bytes >= depot->reviewed_bytes + step_bytes) review(depot);
    if (depot->surplus_reviews >= REVIEWS_NEEDED && mix_some(depot)) depot->surplus_reviews = 0;
}
