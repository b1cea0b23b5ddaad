/* The copying young collector. Like MoarVM's it goes depth first, from a stack of the slots that
 * still refer to the old place of a young object. */
#include "allocators/managed/scavenge.h"
#include "allocators/core/hooks.h"

#include <string.h>

/* A slot enters the stack once, when its object is copied, so the stack needs no more places than
 * the nursery has words. Copies with other than ordinary slots wait in heap->unusual instead. */
struct scavenger {
    struct alab_tracer tracer;
    struct scavenge_spaces spaces;
    alab_value *top; /* of heap->work, whose values are here the addresses of slots */
    uint64_t promoted_bytes, fields;
};

static inline bool stays_young(const struct scavenger *scavenger, alab_value object, size_t bytes,
                               const char *to_next) {
    return (uintptr_t)to_next + bytes <= (uintptr_t)scavenger->spaces.to_end &&
           !alab_range_holds(scavenger->spaces.tenured, object);
}

/* --- Any object, one at a time --- */

static char *place(struct scavenger *scavenger, alab_value object, size_t bytes) {
    if (stays_young(scavenger, object, bytes, scavenger->spaces.to_next))
        return (scavenger->spaces.to_next += bytes) - bytes;
    scavenger->promoted_bytes += bytes;
    return old_promote(&scavenger->tracer.heap->old, bytes);
}

static alab_value copy_object(struct scavenger *scavenger, alab_value object) {
    ALAB_ASSERT(alab_range_holds(scavenger->spaces.from, object) && !object_is_forwarder(object));
    struct heap *heap = scavenger->tracer.heap;
    uint64_t header = *alab_object_header(object);
    if (header & HEADER_AWAITED) alab_gc_wake(&heap->waiting, object, &heap->ephemerons);
    size_t count = slot_count_by(header, object), bytes = alab_bytes_for_slots(count);
    alab_value copy =
        object_at(memcpy(place(scavenger, object, bytes), object_start(object), bytes));
    *alab_object_header(copy) &= ~HEADER_MARKED;
    object_leave_forwarder(object, copy);
    if (!(header & HEADER_NOT_PLAIN)) {
        alab_value *slot = alab_object_slots(copy), *end = slot + count;
        for (; slot < end; slot++)
            if (alab_range_holds(scavenger->spaces.from, *slot))
                *scavenger->top++ = (alab_value)slot;
    } else if (!object_is_raw(copy)) {
        vector_push(&heap->unusual, copy);
    }
    return copy;
}

/* A forwarder left by become looks the same as one left by copying, and both are bypassed. */
static alab_value location(struct alab_tracer *tracer, alab_value object) {
    while (is_young(tracer->heap, object) && object_is_forwarder(object))
        object = alab_object_slots(object)[0];
    return object;
}

static void visit_slot(struct alab_tracer *tracer, alab_value *slot) {
    if (!is_young(tracer->heap, *slot)) return;
    alab_value object = location(tracer, *slot);
    *slot =
        is_young(tracer->heap, object) ? copy_object((struct scavenger *)tracer, object) : object;
}

/* `slot` belongs to a copy. */
static void visit_stacked_slot(struct scavenger *scavenger, alab_value *slot) {
    visit_slot(&scavenger->tracer, slot);
    scavenger->fields++;
    if (!alab_range_holds(scavenger->spaces.to, *slot) ||
        alab_range_holds(scavenger->spaces.to, (alab_value)slot))
        return;
    ALAB_ASSERT(old_is_live(slot));
    remember_if_old(scavenger->tracer.heap, promoted_holder_of(slot));
}

/* --- The common case --- */

/* Does what visit_stacked_slot would, for as long as the slots lead to small objects that are
 * ordinary or raw, and nothing has to be refilled or remembered. It makes no call, so that its
 * state stays in registers. */
ALAB_NOINLINE static void copy_while_simple(struct scavenger *scavenger) {
    struct heap *heap = scavenger->tracer.heap;
    const struct alab_range from = scavenger->spaces.from;
    alab_value *top = scavenger->top;
    for (; top > heap->work.items; scavenger->fields++) {
        alab_value *slot = (alab_value *)top[-1], object = *slot;
        ALAB_ASSERT(alab_range_holds(from, object) && !alab_range_holds(from, (alab_value)slot));
        const heap_word *source = (heap_word *)object;
        uint64_t header = source[0];
        size_t count = header >> ALAB_HEADER_COUNT_SHIFT, bytes = 8 + 8 * count;
        struct alab_range to_follow = from;
        if (ALAB_UNLIKELY(header & (HEADER_NOT_PLAIN | HEADER_AWAITED))) {
            if (!object_is_raw(object) || header & HEADER_AWAITED) break;
            to_follow.words = 0;
        }
        if (count == 0 || bytes > OLD_EXACT_MAX_BYTES) break;

        ALAB_ASSERT(!(header & (ALAB_HEADER_REMEMBERED | ALAB_HEADER_PINNED)));
        ALAB_ASSERT(top + count <= heap->work.items + heap->work.capacity);
        heap_word *copy = (heap_word *)scavenger->spaces.to_next;
        if (stays_young(scavenger, object, bytes, (char *)copy)) {
            if (!alab_range_holds(scavenger->spaces.to, (alab_value)slot)) break;
            scavenger->spaces.to_next += bytes;
        } else {
            struct old_class *bin = &heap->old.classes[1 + count];
            if (bin->next == bin->end) break;
            copy = (heap_word *)old_take_from_run(bin, bytes);
            scavenger->promoted_bytes += bytes;
        }
        top--;
        copy[0] = header & ~HEADER_MARKED;
        for (size_t i = 1; i <= count; i++) {
            uint64_t word = copy[i] = source[i];
            if (alab_range_holds(to_follow, (alab_value)word)) *top++ = (alab_value)&copy[i];
        }
        object_leave_forwarder(object, (alab_value)copy);
        *slot = (alab_value)copy;
    }
    scavenger->top = top;
}

/* An old object that is not plain is remembered for now, and filtered after the collection. */
static void drain(struct alab_tracer *tracer) {
    struct scavenger *scavenger = (struct scavenger *)tracer;
    struct heap *heap = tracer->heap;
    for (;;) {
        copy_while_simple(scavenger);
        if (scavenger->top > heap->work.items) {
            visit_stacked_slot(scavenger, (alab_value *)*--scavenger->top);
        } else if (heap->unusual.count) {
            alab_value copy = heap->unusual.items[--heap->unusual.count];
            alab_gc_trace_strongly(tracer, copy);
            if (!alab_range_holds(scavenger->spaces.to, copy)) remember_if_old(heap, copy);
        } else {
            return;
        }
    }
}

/* --- The remembered set --- */

/* Returns whether `holder` may still refer to a young object. */
static bool scan_holder(struct scavenger *scavenger, alab_value holder) {
    if (!object_is_plain(holder)) {
        alab_gc_trace_strongly(&scavenger->tracer, holder);
        return true;
    }
    return scan_plain_holder(&scavenger->tracer, visit_slot, holder, scavenger->spaces.from,
                             &scavenger->spaces.to, &scavenger->fields);
}

static void scan_remembered(struct scavenger *scavenger, size_t first) {
    value_vector *remembered = &scavenger->tracer.heap->remembered;
    size_t kept = first;
    for (size_t i = first; i < remembered->count; i++) {
        alab_value holder = remembered->items[i];
        ALAB_ASSERT(*alab_object_header(holder) & ALAB_HEADER_REMEMBERED && old_is_live(holder));
        if (scan_holder(scavenger, holder))
            remembered->items[kept++] = holder;
        else
            *alab_object_header(holder) &= ~(uint64_t)ALAB_HEADER_REMEMBERED;
    }
    remembered->count = kept;
}

static void hold(struct alab_tracer *tracer, alab_value object, bool pinned) {
    (void)pinned;
    visit_slot(tracer, &object);
}

static bool survives(struct alab_tracer *tracer, alab_value *slot) {
    *slot = location(tracer, *slot);
    return !is_young(tracer->heap, *slot);
}

/* Returns the bytes of the gaps that workers left among the survivors. The promoted objects that
 * they remembered need no scan, so those join the set last. */
static size_t scan_roots(struct scavenger *scavenger) {
    struct heap *heap = scavenger->tracer.heap;
    struct parallel_outcome outcome = {0};
    if (!alab_gc_scavenge_in_parallel(heap, &scavenger->spaces, &outcome)) {
        alab_gc_trace_roots(&scavenger->tracer, MARK_YOUNG);
        outcome.fields =
            alab_gc_trace_cards(&scavenger->tracer, heap->cards.items, heap->cards.count, false);
    }
    scavenger->promoted_bytes += outcome.promoted_bytes;
    scavenger->fields += outcome.fields;
    scan_remembered(scavenger, outcome.remembered_done);
    /* A worker may be a thread that is dormant, or yet to be attached. */
    for (uint32_t i = 0; i < outcome.worker_count; i++)
        alab_gc_gather_remembered(heap->workers.each[i].mutator);
    return outcome.gap_bytes;
}

void alab_gc_scavenge(struct heap *heap, enum tenuring tenuring) {
    const struct nursery *nursery = &heap->nursery;
    struct region to = nursery->spare;
    ALAB_ASSERT(!heap->remembered_is_partial && !heap->work.count);
    ALAB_ASSERT(nursery->tenure_bytes <= region_bytes(nursery->survivors));
    if (heap->settings.poison) alab_hook_expose(to.begin, region_bytes(to));
    struct scavenger scavenger = {
        .tracer = {heap, visit_slot, hold, location, survives, drain},
        .spaces.from = heap->young,
        .spaces.tenured = {(uintptr_t)nursery->survivors.begin, nursery->tenure_bytes / 8},
        .spaces.to = range_of(to),
        .spaces.to_next = to.begin,
        .spaces.to_end = tenuring == TENURE_ALL ? to.begin : to.end,
        .top = heap->work.items,
    };
    struct alab_tracer *tracer = &scavenger.tracer;
    trace_begin(tracer, heap);
    size_t gap_bytes = scan_roots(&scavenger);
    alab_gc_trace_finish(tracer);
    alab_gc_clear_weak_cards(tracer);
    alab_gc_sweep_ids(tracer, MARK_YOUNG);
    alab_gc_sweep_owners(tracer, &heap->young_owners);

    ALAB_ASSERT(scavenger.top == heap->work.items &&
                scavenger.spaces.to_next <= scavenger.spaces.to_end);
    heap->figures.promoted_bytes += scavenger.promoted_bytes;
    heap->figures.copied_bytes +=
        scavenger.promoted_bytes + (size_t)(scavenger.spaces.to_next - to.begin) - gap_bytes;
    heap->figures.traced_fields += scavenger.fields;
    heap->figures.field_writes += scavenger.fields;
    alab_gc_nursery_turn(heap, scavenger.spaces.to_next, gap_bytes);
    alab_gc_filter_remembered(heap, true);
}
