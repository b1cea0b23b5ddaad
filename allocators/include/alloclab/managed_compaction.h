/* Compaction of pages of equal slots, knowing nothing of what the slots hold. The managed heap's
 * old generation runs these functions, and so does the prediction made from a heap dump. */
#ifndef ALLOCLAB_MANAGED_COMPACTION_H
#define ALLOCLAB_MANAGED_COMPACTION_H

#include <alloclab/error.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Slot i is bit i % 64 of word i / 64. Bits from slot_count up are zero. Pages may differ in
 * slot_count. Only a live slot may be pinned. */
struct alab_slot_page {
    uint64_t *live;         /* kept up to date as objects move */
    const uint64_t *pinned; /* null when nothing is pinned */
    uint32_t slot_count;
    void *owner;       /* the caller's own */
    uint64_t sort_key; /* scratch for alab_compaction_order_by_pins */
};

struct alab_slot {
    struct alab_slot_page *page;
    uint32_t index;
};

/* Called once for each object that moves, after the bitmaps have changed. May be null. */
typedef void alab_slot_mover(struct alab_slot from, struct alab_slot to, void *context);

/* Most pins first, since those pages can never be emptied. Ties keep their order. */
ALAB_API void alab_compaction_order_by_pins(struct alab_slot_page *pages, size_t count);

/* Moves the last movable object to the first free slot until the two fingers meet. No slot is
 * both vacated and filled, so a vacated one can hold a forwarding address. Ruby's GC.compact is
 * alab_compaction_order_by_pins followed by this. Returns the number of objects moved. */
ALAB_API size_t alab_compaction_two_finger(struct alab_slot_page *pages, size_t count,
                                           alab_slot_mover *move, void *context);

/* Moves each movable object, first to last, to the first free slot before it, so that they keep
 * their order. Vacated slots are filled again. Returns the number of objects moved. */
ALAB_API size_t alab_compaction_slide(struct alab_slot_page *pages, size_t count,
                                      alab_slot_mover *move, void *context);

/* How many of the pages hold a live object. */
ALAB_API size_t alab_compaction_occupied(const struct alab_slot_page *pages, size_t count);

#ifdef __cplusplus
}
#endif
#endif
