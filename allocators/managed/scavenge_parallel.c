/* The part of a scavenge that the stopped threads share. Each begins with its own roots, whose
 * objects are likely in its cache, and works on an object under the lock of the 4 KiB block that
 * its header is in. It keeps that lock until it moves to another block, which is seldom, since
 * objects that refer to each other tend to lie together. Weak, ephemeron and foreign objects are
 * copied but not scanned, so no hook runs here. */
#include "allocators/managed/buffer.h"
#include "allocators/managed/scavenge.h"

#include <sched.h>
#include <string.h>

enum {
    /* A worker takes room in batches that grow by half, from this to the size of a buffer, so that
       little is left over. */
    FIRST_BATCH_BYTES = OLD_EXACT_MAX_BYTES,
    HOLDERS_PER_CLAIM = 128,
    /* A shorter turn would be spent in handing a list's next link to and fro. */
    SLOTS_PER_TURN = 256,
    BLOCK_SHIFT = 12,
    SPINS_BEFORE_YIELD = 1000,
    EXACT_CLASSES = OLD_EXACT_MAX_BYTES / 8 + 1,
};

/* heap->lock guards `spaces`, `outcome`, heap->unusual and the old generation. */
struct shared {
    struct heap *heap;
    struct scavenge_spaces *spaces;
    struct parallel_outcome *outcome;
    _Atomic size_t next_holder, next_card;
    atomic_flag shared_roots_are_claimed;
};

/* The worker's stack holds the addresses of slots of copies that still lead into `from`. */
struct copier {
    struct alab_tracer tracer;
    struct shared *shared;
    struct worker *worker;
    struct alab_range from, tenured, to;
    uintptr_t block; /* whose lock it holds, or 0 */
    bool to_is_full;
    /* By an object's words, where it is promoted to. Place 0 is for those that stay young. */
    struct old_batch batches[EXACT_CLASSES];
    uint32_t batch_bytes[EXACT_CLASSES];
    uint64_t promoted_bytes, fields;
};

enum { YOUNG_BATCH = 0 };

/* --- Room for copies. The first three hold the lock. --- */

static size_t next_batch_bytes(struct copier *copier, size_t place) {
    size_t last = copier->batch_bytes[place];
    size_t bytes = alab_min(alab_max(last + last / 16 * 8, FIRST_BATCH_BYTES), MOST_BUFFER_BYTES);
    return copier->batch_bytes[place] = (uint32_t)bytes;
}

static void return_young_batch(struct copier *copier) {
    struct old_batch *batch = &copier->batches[YOUNG_BATCH];
    struct scavenge_spaces *spaces = copier->shared->spaces;
    if (batch->end == spaces->to_next) {
        spaces->to_next = batch->next;
    } else {
        leave_gap(batch->next, batch->end);
        copier->shared->outcome->gap_bytes += (uintptr_t)batch->end - (uintptr_t)batch->next;
    }
    *batch = (struct old_batch){0};
}

static void renew_young_batch(struct copier *copier, size_t bytes) {
    struct scavenge_spaces *spaces = copier->shared->spaces;
    return_young_batch(copier);
    size_t room = (size_t)(spaces->to_end - spaces->to_next);
    copier->to_is_full = room < bytes;
    if (copier->to_is_full) return;
    char *start = spaces->to_next;
    spaces->to_next += alab_min(alab_max(next_batch_bytes(copier, YOUNG_BATCH), bytes), room);
    copier->batches[YOUNG_BATCH] = (struct old_batch){start, spaces->to_next};
}

static inline char *take_from_batch(struct old_batch *batch, size_t bytes) {
    char *start = batch->next;
    if (bytes > (uintptr_t)batch->end - (uintptr_t)start) return NULL;
    batch->next = start + bytes;
    alab_hook_expose(start, bytes);
    return start;
}

static inline bool stays_young(const struct copier *copier, alab_value object) {
    return !copier->to_is_full && !alab_range_holds(copier->tenured, object);
}

static char *promote(struct copier *copier, size_t bytes) {
    struct old_space *old = &copier->tracer.heap->old;
    copier->promoted_bytes += bytes;
    if (bytes > OLD_EXACT_MAX_BYTES) return old_promote(old, bytes);
    struct old_batch *batch = &copier->batches[bytes / 8];
    if (batch->next == batch->end)
        *batch = alab_gc_old_take_batch(old, bytes, next_batch_bytes(copier, bytes / 8));
    return take_from_batch(batch, bytes);
}

ALAB_NOINLINE static char *place_slowly(struct copier *copier, alab_value object, size_t bytes) {
    alab_lock_acquire(&copier->tracer.heap->lock);
    if (stays_young(copier, object)) renew_young_batch(copier, bytes);
    char *start = stays_young(copier, object)
                      ? take_from_batch(&copier->batches[YOUNG_BATCH], bytes)
                      : promote(copier, bytes);
    alab_lock_release(&copier->tracer.heap->lock);
    return start;
}

static inline char *place(struct copier *copier, alab_value object, size_t bytes) {
    char *start = NULL;
    if (stays_young(copier, object)) {
        start = take_from_batch(&copier->batches[YOUNG_BATCH], bytes);
    } else if (bytes <= OLD_EXACT_MAX_BYTES) {
        start = take_from_batch(&copier->batches[bytes / 8], bytes);
        if (start) copier->promoted_bytes += bytes;
    }
    return ALAB_LIKELY(start) ? start : place_slowly(copier, object, bytes);
}

/* --- Copying --- */

ALAB_NOINLINE static void set_aside(struct heap *heap, alab_value copy) {
    alab_lock_acquire(&heap->lock);
    vector_push(&heap->unusual, copy);
    alab_lock_release(&heap->lock);
}

/* Returns the copy of an object of any size and format, without its forwarder. */
ALAB_NOINLINE static alab_value copy_any(struct copier *copier, alab_value object, uint64_t header,
                                         alab_value **top) {
    bool overflows = word_says_overflow(header);
    const heap_word *start = (heap_word *)object - overflows;
    size_t count = overflows ? *start << 8 >> 8 : header >> ALAB_HEADER_COUNT_SHIFT;
    heap_word *target = (heap_word *)place(copier, object, alab_bytes_for_slots(count));
    alab_value copy = (alab_value)(target + overflows), *slots = alab_object_slots(copy);
    if (overflows) *target = *start;
    *alab_object_header(copy) = header & ~HEADER_MARKED;
    memcpy(slots, alab_object_slots(object), 8 * alab_max(count, 1));
    if (object_is_plain(copy)) {
        for (size_t i = 0; i < count; i++)
            if (alab_range_holds(copier->from, slots[i])) *(*top)++ = (alab_value)&slots[i];
    } else if (!object_is_raw(copy)) {
        set_aside(copier->tracer.heap, copy);
    }
    return copy;
}

static ALAB_ALWAYS_INLINE alab_value copy_object(struct copier *copier, struct alab_range from,
                                                 alab_value object, uint64_t header,
                                                 alab_value **top) {
    size_t count = header >> ALAB_HEADER_COUNT_SHIFT;
    alab_value copy;
    if (ALAB_UNLIKELY(header & HEADER_NOT_PLAIN || count == 0 || word_says_overflow(header))) {
        alab_value *grown = *top; /* so that the caller's stays in a register */
        copy = copy_any(copier, object, header, &grown);
        *top = grown;
    } else {
        const heap_word *source = (heap_word *)object;
        heap_word *target = (heap_word *)place(copier, object, 8 + 8 * count);
        target[0] = header & ~HEADER_MARKED;
        for (size_t i = 1; i <= count; i++) {
            uint64_t word = target[i] = source[i];
            if (alab_range_holds(from, (alab_value)word)) *(*top)++ = (alab_value)&target[i];
        }
        copy = (alab_value)target;
    }
    object_leave_forwarder(object, copy);
    return copy;
}

static _Atomic bool *lock_of(const struct copier *copier, uintptr_t block) {
    return &copier->worker->workers->block_locks[block % BLOCK_LOCKS].is_held;
}

static void leave_block(struct copier *copier) {
    if (copier->block)
        atomic_store_explicit(lock_of(copier, copier->block), false, memory_order_release);
    copier->block = 0;
}

/* The worker that holds the lock may have lost its CPU. */
ALAB_NOINLINE static void enter_block(struct copier *copier, uintptr_t block) {
    leave_block(copier);
    _Atomic bool *lock = lock_of(copier, block);
    while (atomic_exchange_explicit(lock, true, memory_order_acquire)) {
        for (unsigned spins = 0; atomic_load_explicit(lock, memory_order_relaxed); spins++) {
            if (spins < SPINS_BEFORE_YIELD)
                alab_relax();
            else
                sched_yield();
        }
    }
    copier->block = block;
}

/* Where an object of `from` is from now on. A forwarder left by become is bypassed too. */
static ALAB_ALWAYS_INLINE alab_value evacuate(struct copier *copier, struct alab_range from,
                                              alab_value object, alab_value **top) {
    do {
        uintptr_t block = (uintptr_t)object >> BLOCK_SHIFT;
        if (ALAB_UNLIKELY(block != copier->block)) enter_block(copier, block);
        uint64_t header = *alab_object_header(object);
        if (ALAB_LIKELY((header & ALAB_CLASS_LAST) != ALAB_CLASS_FORWARDER))
            return copy_object(copier, from, object, header, top);
        object = alab_object_slots(object)[0];
    } while (alab_range_holds(from, object));
    return object;
}

static void take_turn(struct copier *copier) {
    const struct alab_range from = copier->from, to = copier->to;
    value_vector *work = &copier->worker->work;
    alab_value *bottom = work->items, *top = bottom + work->count;
    unsigned done = 0;
    for (; top > bottom && done < SLOTS_PER_TURN; done++) {
        alab_value *slot = (alab_value *)*--top;
        ALAB_ASSERT(alab_range_holds(from, *slot) && top < bottom + work->capacity);
        alab_value copy = *slot = evacuate(copier, from, *slot, &top);
        if (ALAB_UNLIKELY(!alab_range_holds(to, (alab_value)slot) && alab_range_holds(to, copy)))
            alab_managed_remember(&copier->worker->mutator->api, promoted_holder_of(slot));
    }
    leave_block(copier);
    work->count = (size_t)(top - bottom);
    copier->fields += done;
}

static void drain(struct copier *copier) {
    leave_block(copier);
    while (copier->worker->work.count) {
        take_turn(copier);
        if (work_is_wanted(copier->worker)) alab_gc_share_work(copier->worker);
    }
}

/* --- Roots and remembered objects --- */

static void visit_slot(struct alab_tracer *tracer, alab_value *slot) {
    struct copier *copier = (struct copier *)tracer;
    if (!alab_range_holds(copier->from, *slot)) return;
    value_vector *work = &copier->worker->work;
    alab_value *top = work->items + work->count;
    *slot = evacuate(copier, copier->from, *slot, &top);
    work->count = (size_t)(top - work->items);
}

static void scan_if_unclaimed(struct copier *copier, struct mutator *mutator) {
    uint64_t epoch = copier->tracer.heap->trace_epoch;
    if (mutator->scanned_epoch == epoch || atomic_exchange(&mutator->scanned_epoch, epoch) == epoch)
        return;
    alab_gc_trace_mutator(&copier->tracer, mutator);
    drain(copier);
}

/* One that holds no young object afterwards loses its remembered bit. */
static void scan_holder(struct copier *copier, alab_value holder) {
    if (!scan_plain_holder(&copier->tracer, visit_slot, holder, copier->from, &copier->to,
                           &copier->fields))
        *alab_object_header(holder) &= ~(uint64_t)ALAB_HEADER_REMEMBERED;
}

static void scan_remembered(struct copier *copier) {
    const value_vector *remembered = &copier->tracer.heap->remembered;
    for (size_t i; (i = atomic_fetch_add(&copier->shared->next_holder, HOLDERS_PER_CLAIM)) <
                   remembered->count;) {
        for (size_t end = alab_min(i + HOLDERS_PER_CLAIM, remembered->count); i < end; i++)
            if (object_is_plain(remembered->items[i])) scan_holder(copier, remembered->items[i]);
        drain(copier);
    }
}

static void scan_cards(struct copier *copier) {
    const card_vector *cards = &copier->tracer.heap->cards;
    for (size_t i;
         (i = atomic_fetch_add(&copier->shared->next_card, HOLDERS_PER_CLAIM)) < cards->count;) {
        copier->fields += alab_gc_trace_cards(&copier->tracer, cards->items + i,
                                              alab_min(cards->count - i, HOLDERS_PER_CLAIM), false);
        drain(copier);
    }
}

/* --- The job --- */

static void hand_in(struct copier *copier) {
    struct heap *heap = copier->tracer.heap;
    alab_lock_acquire(&heap->lock);
    return_young_batch(copier);
    for (size_t i = YOUNG_BATCH + 1; i < EXACT_CLASSES; i++)
        alab_gc_old_return_batch(&heap->old, copier->batches[i]);
    copier->shared->outcome->promoted_bytes += copier->promoted_bytes;
    copier->shared->outcome->fields += copier->fields;
    alab_lock_release(&heap->lock);
}

static void scavenge(struct worker *worker, void *context) {
    struct shared *shared = context;
    const struct scavenge_spaces *spaces = shared->spaces;
    struct copier copier = {
        {shared->heap, visit_slot}, shared, worker, spaces->from, spaces->tenured, spaces->to};
    scan_if_unclaimed(&copier, worker->mutator);
    scan_remembered(&copier);
    scan_cards(&copier);
    if (!atomic_flag_test_and_set(&shared->shared_roots_are_claimed)) {
        alab_gc_trace_shared_roots(&copier.tracer, MARK_YOUNG);
        drain(&copier);
    }
    FOR_EACH_AWAKE_MUTATOR (mutator, shared->heap) scan_if_unclaimed(&copier, mutator);
    while (alab_gc_find_work(worker)) drain(&copier);
    hand_in(&copier);
}

/* Drops the holders that lost their bit, and puts the plain ones first. Returns their number. */
static size_t sort_remembered(value_vector *remembered) {
    size_t plain = 0, kept = 0;
    for (size_t i = 0; i < remembered->count; i++) {
        alab_value holder = remembered->items[i];
        if (!(*alab_object_header(holder) & ALAB_HEADER_REMEMBERED)) continue;
        remembered->items[kept++] = holder;
        if (!object_is_plain(holder)) continue;
        remembered->items[kept - 1] = remembered->items[plain];
        remembered->items[plain++] = holder;
    }
    remembered->count = kept;
    return plain;
}

/* Counted frames are left out: threads share them, and they have no header to claim. */
bool alab_gc_scavenge_in_parallel(struct heap *heap, struct scavenge_spaces *spaces,
                                  struct parallel_outcome *outcome) {
    uint32_t limit = alab_gc_worker_limit(heap);
    if (limit < 2 || heap->frame_heap) return false;
    for (uint32_t i = 0; i < limit; i++)
        if (!vector_make_room(&heap->workers.each[i].work, spaces->from.words)) return false;
    struct shared shared = {heap, spaces, outcome, 0, 0, ATOMIC_FLAG_INIT};
    outcome->worker_count = alab_gc_run_job(heap, scavenge, &shared);
    outcome->remembered_done = sort_remembered(&heap->remembered);
    return true;
}
