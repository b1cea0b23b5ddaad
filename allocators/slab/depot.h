/* A depot is the slabs of one thread. Blocks leave and return in batches, under the depot's own
 * lock, so any thread can return blocks or trim without waiting for the owner to run. */
#ifndef ALLOCATORS_SLAB_DEPOT_H
#define ALLOCATORS_SLAB_DEPOT_H

#include "allocators/slab/mixed.h"

/* A slab's tag in the address map is its depot's tag plus its size class. */
enum {
    SLAB_TAG_CLASS_BITS = 7,
    SLAB_TAG_CLASSES = 1 << SLAB_TAG_CLASS_BITS,
    SLAB_MIXED_TAG = 1, /* names no depot, since theirs start at SLAB_TAG_CLASSES */
    SLAB_SHARED_TAG = (1 << ALAB_TAG_BITS) - SLAB_TAG_CLASSES, /* of depots without their own */
};
_Static_assert((int)ALAB_FINE_CLASS_COUNT <= (int)SLAB_TAG_CLASSES, "a class must fit in a tag");

/* `tag` is the block's, and not 0. */
static inline unsigned slab_class_of_block(const void *block, uint32_t tag) {
    if (ALAB_LIKELY(tag != SLAB_MIXED_TAG)) return tag % SLAB_TAG_CLASSES;
    return alab_fine_class_of(alab_mixed_block_bytes(alab_span_of(block), block));
}

/* The slabs of one class that have a free block, oldest first: the longer a slab waits, the
 * likelier it is to empty. Full slabs are on no list. A few empty ones are kept as spares, and the
 * others go back to the space. */
struct shelf {
    struct alab_span *first, *last;
    struct alab_span *spares;
    size_t slab_bytes;                      /* full and spare slabs included */
    size_t demand_bytes, past_demand_bytes; /* taken since the last review, and before it */
};

/* slab_bytes is the sum of the shelves' and mixed_bytes, and at most peak_bytes. */
struct depot {
    struct alab_lock lock;
    struct alab_space *space; /* constant, like the next two */
    uint32_t tag;
    uint32_t extra_bytes;  /* set aside for each block, after the last block of its slab */
    size_t taken_bytes;    /* in blocks that are not free in their slab */
    size_t returned_bytes; /* by other threads, since the owner last took blocks */
    struct depot *donor;   /* the owner's alone: an idle depot that it has returned blocks to */
    bool is_parked;
    size_t purged_bytes;
    size_t spare_bytes, spare_limit_bytes;
    unsigned next_to_drop; /* the class whose spares go first */
    size_t slab_bytes, mixed_bytes;
    size_t peak_bytes;        /* since the last trim */
    size_t reviewed_bytes;    /* slab_bytes at the last review: mixing.c */
    size_t unproven_bytes;    /* to be taken from holes before more slabs are mixed */
    unsigned surplus_reviews; /* in a row, that found a surplus which is not yet mixed */
    struct alab_span *mixed;
    struct holes holes;
    struct shelf shelves[ALAB_FINE_CLASS_COUNT];
};

/* `depot` starts zeroed. */
void alab_depot_open(struct depot *depot, struct alab_space *space, uint32_t tag,
                     uint32_t extra_bytes);
void alab_depot_close(struct depot *depot);

struct depot_batch {
    size_t count;  /* 0 only when out of memory */
    bool was_last; /* the next batch may need a new slab */
};

/* The blocks may come from mixed slabs, even those of an idle depot. */
struct depot_batch alab_depot_take(struct depot *depot, struct slab_request request, void **blocks);
/* One block, and not from a mixed slab. Null when out of memory. */
void *alab_depot_take_one(struct depot *depot, unsigned size_class);
/* Returns each block to its slab, whichever depot that is in. `own` is the caller's depot, or null.
 */
void alab_depots_put(void *const *blocks, size_t count, struct depot *own);

/* A depot whose thread is gone keeps no spares, and others may adopt its slabs. */
void alab_depot_set_parked(struct depot *depot, bool is_parked);

/* Drops the spares, and gives the OS the free pages inside the other slabs. */
void alab_depot_trim(struct depot *depot);
/* Adds the taken blocks to live_bytes, and the spares to retained_bytes, and takes the purged pages
 * off held_bytes. Returns the bytes in mixed slabs. */
size_t alab_depot_statistics(struct depot *depot, struct alab_statistics *statistics);

/* --- validity.c --- */

bool alab_depot_is_valid(struct depot *depot);
/* Whether `block` is a block of a slab, and not free there. */
bool alab_block_is_taken(const void *block);

/* --- mixing.c, under the lock --- */

/* Both return how many blocks they stored. The second may first mix more slabs, so it is for when
 * the depot would otherwise grow. */
size_t alab_depot_take_from_hole(struct depot *depot, struct slab_request request, void **blocks);
size_t alab_depot_mix_and_take(struct depot *depot, struct slab_request request, void **blocks);
/* Returns the block's length. */
size_t alab_depot_put_in_mixed(struct depot *depot, struct alab_span *span, void *block);

/* --- For compaction, which holds the lock itself --- */

void alab_shelf_append(struct shelf *shelf, struct alab_span *span);
void alab_shelf_remove(struct shelf *shelf, struct alab_span *span);
void alab_depot_forget_purged_pages(struct slab *slab);
void alab_depot_take_from(struct alab_span *span, void **blocks, size_t count);
void alab_depot_put_in(struct alab_span *span, void *block);

#endif
