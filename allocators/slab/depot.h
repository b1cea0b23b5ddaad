/* A depot is the slabs of one thread. Blocks leave and return in batches, under the depot's own
 * lock, so any thread can return blocks or trim without waiting for the owner to run. */
#ifndef ALLOCATORS_SLAB_DEPOT_H
#define ALLOCATORS_SLAB_DEPOT_H

#include "allocators/slab/slab.h"

/* A slab's tag in the address map is its depot's tag plus its size class. */
enum {
    SLAB_TAG_CLASS_BITS = 7,
    SLAB_TAG_CLASSES = 1 << SLAB_TAG_CLASS_BITS,
    SLAB_SHARED_TAG = (1 << ALAB_TAG_BITS) - SLAB_TAG_CLASSES, /* of depots without their own */
};
_Static_assert((int)ALAB_FINE_CLASS_COUNT <= (int)SLAB_TAG_CLASSES, "a class must fit in a tag");

/* The slabs of one class that have a free block, oldest first: the longer a slab waits, the
 * likelier it is to empty. Full slabs are on no list. A few empty ones are kept as spares, and the
 * others go back to the space. */
struct shelf {
    struct alab_span *first, *last;
    struct alab_span *spares;
    size_t slab_bytes; /* full and spare slabs included */
};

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
    struct shelf shelves[ALAB_FINE_CLASS_COUNT];
};

/* `depot` starts zeroed. */
void alab_depot_open(struct depot *depot, struct alab_space *space, uint32_t tag,
                     uint32_t extra_bytes);
void alab_depot_close(struct depot *depot);

/* Stores up to `wanted` blocks and returns how many: 0 only when out of memory. */
size_t alab_depot_take(struct depot *depot, unsigned size_class, void **blocks, size_t wanted);
/* Returns each block to its slab, whichever depot that is in. `own` is the caller's depot, or null.
 */
void alab_depots_put(void *const *blocks, size_t count, struct depot *own);

/* A depot whose thread is gone keeps no spares, and others may adopt its slabs. */
void alab_depot_set_parked(struct depot *depot, bool is_parked);

/* Drops the spares, and gives the OS the free pages inside the other slabs. */
void alab_depot_trim(struct depot *depot);
/* Adds the taken blocks to live_bytes, and the spares to retained_bytes, and takes the purged pages
 * off held_bytes. */
void alab_depot_statistics(struct depot *depot, struct alab_statistics *statistics);
bool alab_depot_is_valid(struct depot *depot);

/* For compaction, which holds the lock itself. */
void alab_shelf_append(struct shelf *shelf, struct alab_span *span);
void alab_shelf_remove(struct shelf *shelf, struct alab_span *span);
void alab_depot_forget_purged_pages(struct slab *slab);
void alab_depot_take_from(struct alab_span *span, void **blocks, size_t count);
void alab_depot_put_in(struct alab_span *span, void *block);

#endif
