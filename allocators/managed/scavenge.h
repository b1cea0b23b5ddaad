/* What the serial and the parallel scavenger share. */
#ifndef ALLOCATORS_MANAGED_SCAVENGE_H
#define ALLOCATORS_MANAGED_SCAVENGE_H

#include "allocators/managed/trace.h"

/* Objects of `from` are copied to `to`, unless they are in `tenured` or find no room there between
 * `to_next` and `to_end`. */
struct scavenge_spaces {
    struct alab_range from, tenured, to;
    char *to_next, *to_end;
};

/* What the workers did. The rest is the serial scavenger's: the copies in heap->unusual, and the
 * remembered objects from `remembered_done` on. */
struct parallel_outcome {
    uint32_t worker_count;
    size_t remembered_done, gap_bytes;
    uint64_t promoted_bytes, fields;
};

/* Copies what the roots, the cards and the plain remembered objects lead to, and advances
 * `to_next`. False, with nothing done, if there is no thread to help or no memory for the stacks.
 */
bool alab_gc_scavenge_in_parallel(struct heap *heap, struct scavenge_spaces *spaces,
                                  struct parallel_outcome *outcome);

/* Visits the slots of a plain object that refer to `from`, and counts them in `*fields`. Returns
 * whether it then refers to `to`. It is inlined, so that each scavenger's `visit` is too. */
static ALAB_ALWAYS_INLINE bool scan_plain_holder(struct alab_tracer *tracer,
                                                 void (*visit)(struct alab_tracer *, alab_value *),
                                                 alab_value holder, struct alab_range from,
                                                 const struct alab_range *to, uint64_t *fields) {
    bool holds_young = false;
    alab_value *slot = alab_object_slots(holder), *end = slot + alab_object_slot_count(holder);
    for (; slot < end; slot++) {
        if (ALAB_LIKELY(!alab_range_holds(from, *slot))) continue;
        visit(tracer, slot);
        ++*fields;
        holds_young |= alab_range_holds(*to, *slot);
    }
    return holds_young;
}

/* The promoted object that `slot` is in. It was young, so it shares its page. */
static inline alab_value promoted_holder_of(const alab_value *slot) {
    const struct old_page *page = old_page_of(slot);
    return object_at(old_slot_start(page, old_slot_index(page, slot)));
}

#endif
