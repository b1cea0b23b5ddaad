/* The copying young collector. It goes depth first, from a stack of copies yet to be scanned. */
#include "allocators/core/hooks.h"
#include "allocators/managed/trace.h"

#include <string.h>

#define ALWAYS_INLINE __attribute__((always_inline)) static inline

/* What the inner loop needs. It works on a local copy, which the compiler keeps in registers. */
struct copier {
    uintptr_t from_base, from_bytes;
    uintptr_t tenure_base, tenure_bytes;
    char *to_next, *to_end;
    alab_value *top; /* of heap->work, which has room for every young object */
    struct old_space *old;
    uint64_t promoted_bytes, fields;
};

struct scavenger {
    struct alab_tracer tracer;
    struct copier copier;
    uintptr_t to_base, to_bytes;
};

ALWAYS_INLINE bool is_condemned(const struct copier *copier, alab_value value) {
    return (uintptr_t)value - copier->from_base < copier->from_bytes &&
           ((uintptr_t)value & ALAB_TAG_MASK) == 0;
}

ALWAYS_INLINE char *place(struct copier *copier, alab_value object, size_t bytes) {
    char *start = copier->to_next;
    if ((uintptr_t)start + bytes <= (uintptr_t)copier->to_end &&
        (uintptr_t)object - copier->tenure_base >= copier->tenure_bytes) {
        copier->to_next = start + bytes;
        return start;
    }
    copier->promoted_bytes += bytes;
    return old_promote(copier->old, bytes);
}

ALWAYS_INLINE alab_value copy(struct copier *copier, alab_value object, uint64_t header) {
    size_t count = header >> ALAB_HEADER_COUNT_SHIFT;
    const heap_word *from = (heap_word *)object;
    heap_word *to;
    if (ALAB_UNLIKELY(count == ALAB_OVERFLOW_SLOTS)) {
        size_t bytes = alab_object_bytes(object);
        to = (heap_word *)memcpy(place(copier, object, bytes), from - 1, bytes) + 1;
    } else {
        to = (heap_word *)place(copier, object, alab_bytes_for_slots(count));
        to[1] = from[1];
        for (size_t i = 2; i <= count; i++) to[i] = from[i];
    }
    to[0] = header & ~HEADER_MARKED;
    object_leave_forwarder(object, (alab_value)to);
    *copier->top = (alab_value)to;
    copier->top += (header & HEADER_FORMAT) < (uint64_t)ALAB_FORMAT_64_BIT
                                                  << ALAB_HEADER_FORMAT_SHIFT;
    return (alab_value)to;
}

/* A forwarder left by become looks the same as one left by copying, and both are bypassed. */
ALWAYS_INLINE alab_value evacuate(struct copier *copier, alab_value object) {
    do {
        if (ALAB_LIKELY(!object_is_forwarder(object)))
            return copy(copier, object, *alab_object_header(object));
        object = alab_object_slots(object)[0];
    } while (is_condemned(copier, object));
    return object;
}

/* Returns whether `object` may still refer to a young one. */
ALWAYS_INLINE bool scan(struct scavenger *scavenger, struct copier *copier, alab_value object) {
    if (ALAB_UNLIKELY(!object_is_plain(object))) {
        scavenger->copier = *copier;
        alab_gc_trace_strongly(&scavenger->tracer, object);
        *copier = scavenger->copier;
        return true;
    }
    bool holds_young = false;
    alab_value *slot = alab_object_slots(object), *end = slot + alab_object_slot_count(object);
    for (; slot < end; slot++) {
        if (!is_condemned(copier, *slot)) continue;
        alab_value moved = *slot = evacuate(copier, *slot);
        copier->fields++;
        holds_young |= (uintptr_t)moved - scavenger->to_base < scavenger->to_bytes;
    }
    return holds_young;
}

static void drain(struct alab_tracer *tracer) {
    struct scavenger *scavenger = (struct scavenger *)tracer;
    struct copier copier = scavenger->copier;
    for (const alab_value *bottom = tracer->heap->work.items; copier.top > bottom;) {
        alab_value object = *--copier.top;
        if (scan(scavenger, &copier, object) &&
            (uintptr_t)object - scavenger->to_base >= scavenger->to_bytes)
            alab_managed_remember(&tracer->heap->api, object);
    }
    scavenger->copier = copier;
}

static void scan_remembered(struct scavenger *scavenger) {
    value_vector *remembered = &scavenger->tracer.heap->remembered;
    struct copier copier = scavenger->copier;
    size_t kept = 0;
    for (size_t i = 0; i < remembered->count; i++) {
        alab_value holder = remembered->items[i];
        if (scan(scavenger, &copier, holder))
            remembered->items[kept++] = holder;
        else
            *alab_object_header(holder) &= ~(uint64_t)ALAB_HEADER_REMEMBERED;
    }
    remembered->count = kept;
    scavenger->copier = copier;
}

static void visit_slot(struct alab_tracer *tracer, alab_value *slot) {
    struct copier *copier = &((struct scavenger *)tracer)->copier;
    if (is_condemned(copier, *slot)) *slot = evacuate(copier, *slot);
}

static void hold(struct alab_tracer *tracer, alab_value object, bool pinned) {
    (void)pinned;
    visit_slot(tracer, &object);
}

static alab_value location(struct alab_tracer *tracer, alab_value object) {
    while (is_young(tracer->heap, object) && object_is_forwarder(object))
        object = alab_object_slots(object)[0];
    return object;
}

static bool survives(struct alab_tracer *tracer, alab_value *slot) {
    *slot = location(tracer, *slot);
    return !is_young(tracer->heap, *slot);
}

void alab_gc_scavenge(struct heap *heap, enum tenuring tenuring) {
    const struct nursery *nursery = &heap->nursery;
    struct region to = nursery->spare;
    if (heap->settings.poison) alab_hook_expose(to.begin, region_bytes(to));
    struct scavenger scavenger = {
        {heap, visit_slot, hold, location, survives, drain},
        {heap->api.young_base, heap->api.young_bytes, (uintptr_t)nursery->survivors.begin,
         nursery->tenure_bytes, to.begin, tenuring == TENURE_ALL ? to.begin : to.end,
         heap->work.items, &heap->old},
        (uintptr_t)to.begin,
        region_bytes(to),
    };
    struct alab_tracer *tracer = &scavenger.tracer;
    trace_begin(tracer, heap);
    alab_gc_trace_roots(tracer, MARK_YOUNG);
    scan_remembered(&scavenger);
    alab_gc_trace_finish(tracer);
    alab_gc_sweep_ids(tracer, MARK_YOUNG);
    alab_gc_sweep_owners(tracer, &heap->young_owners);

    const struct copier *copier = &scavenger.copier;
    heap->figures.promoted_bytes += copier->promoted_bytes;
    heap->figures.copied_bytes += copier->promoted_bytes + (size_t)(copier->to_next - to.begin);
    heap->figures.traced_fields += copier->fields;
    heap->figures.field_writes += copier->fields;
    alab_gc_nursery_turn(heap, copier->to_next);
    alab_gc_filter_remembered(heap, true);
}
