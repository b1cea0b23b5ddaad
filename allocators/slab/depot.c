#include "allocators/slab/depot.h"

#define IDLE_AFTER_BYTES (128 * ALAB_KIB)
#define MAX_SPARE_BYTES ALAB_MIB
enum { SPARE_SHARE = 64 }; /* of the space's retention limit, for each depot */
enum { REMOTE_SPARE_SHARE = 4 };

void alab_depot_open(struct depot *depot, struct alab_space *space, uint32_t tag,
                     uint32_t extra_bytes) {
    depot->space = space;
    depot->holes.purged_bytes = &depot->purged_bytes;
    depot->tag = tag;
    depot->extra_bytes = extra_bytes;
    alab_lock_open(&depot->lock, ALAB_RANK_OUTER);
}

void alab_depot_close(struct depot *depot) {
    alab_lock_close(&depot->lock);
}

void alab_shelf_append(struct shelf *shelf, struct alab_span *span) {
    span->next = NULL;
    span->previous = shelf->last;
    *(shelf->last ? &shelf->last->next : &shelf->first) = span;
    shelf->last = span;
}

void alab_shelf_remove(struct shelf *shelf, struct alab_span *span) {
    *(span->previous ? &span->previous->next : &shelf->first) = span->next;
    *(span->next ? &span->next->previous : &shelf->last) = span->previous;
}

void alab_depot_forget_purged_pages(struct slab *slab) {
    if (ALAB_LIKELY(!slab->purged_pages)) return;
    slab->depot->purged_bytes -= slab_purged_bytes(slab);
    slab->purged_pages = 0;
}

static void count_in(struct depot *depot, const struct alab_span *span) {
    depot->shelves[slab_in(span)->size_class].slab_bytes += span->bytes;
    depot->slab_bytes += span->bytes;
    depot->peak_bytes = alab_max(depot->peak_bytes, depot->slab_bytes);
}

static void count_out(struct depot *depot, const struct alab_span *span) {
    depot->shelves[slab_in(span)->size_class].slab_bytes -= span->bytes;
    depot->slab_bytes -= span->bytes;
}

static void drop_slab(struct depot *depot, struct alab_span *span) {
    count_out(depot, span);
    alab_span_give(depot->space, span);
}

static struct alab_span *take_spare(struct depot *depot, struct shelf *shelf) {
    struct alab_span *span = shelf->spares;
    shelf->spares = span->next;
    depot->spare_bytes -= span->bytes;
    return span;
}

static void drop_spares(struct depot *depot, size_t bytes) {
    size_t kept_bytes = depot->spare_bytes - alab_min(bytes, depot->spare_bytes);
    while (depot->spare_bytes > kept_bytes) {
        struct shelf *shelf = &depot->shelves[depot->next_to_drop];
        if (shelf->spares)
            drop_slab(depot, take_spare(depot, shelf));
        else
            depot->next_to_drop = (depot->next_to_drop + 1) % ALAB_FINE_CLASS_COUNT;
    }
}

void alab_depot_set_parked(struct depot *depot, bool is_parked) {
    size_t limit_bytes =
        alab_min(depot->space->settings.retain_bytes / SPARE_SHARE, MAX_SPARE_BYTES);
    alab_lock_acquire(&depot->lock);
    depot->is_parked = is_parked;
    depot->spare_limit_bytes = is_parked ? 0 : limit_bytes;
    if (is_parked) drop_spares(depot, SIZE_MAX);
    alab_lock_release(&depot->lock);
}

/* Other classes' spares pay for a new slab, so that spares never make the heap grow. The lock is
 * let go meanwhile: page faults would hold up the threads that bring blocks back. */
static struct alab_span *make_slab(struct depot *depot, unsigned size_class) {
    struct shelf *shelf = &depot->shelves[size_class];
    size_t stride = alab_fine_class_bytes(size_class) + depot->extra_bytes;
    size_t bytes = alab_slab_choose_bytes(stride, shelf->slab_bytes);
    drop_spares(depot, bytes);
    alab_lock_release(&depot->lock);
    struct alab_span *span = alab_span_take(depot->space, bytes, 0);
    alab_lock_acquire(&depot->lock);
    if (!span) return NULL;
    alab_slab_format(span, depot, size_class, stride);
    alab_span_set_tag(span, depot->tag + size_class);
    count_in(depot, span);
    return span;
}

static void change_hands(struct alab_span *span, struct depot *from, struct depot *to) {
    struct slab *slab = slab_in(span);
    size_t taken_bytes = (size_t)(slab->capacity - slab->free_count) * slab->block_bytes;
    alab_depot_forget_purged_pages(slab);
    alab_shelf_remove(&from->shelves[slab->size_class], span);
    count_out(from, span);
    from->taken_bytes -= taken_bytes;
    count_in(to, span);
    to->taken_bytes += taken_bytes;
    atomic_store_explicit(&slab->depot, to, memory_order_release);
    alab_span_set_tag(span, to->tag + slab->size_class);
}

static bool is_idle(const struct depot *depot) {
    return depot->is_parked || depot->returned_bytes >= IDLE_AFTER_BYTES;
}

/* A thread that has been freeing an idle thread's blocks takes over the slabs with the holes. The
 * other lock has the same rank as ours, so it is only tried. */
static struct alab_span *adopt_slab(struct depot *depot, unsigned size_class) {
    struct depot *donor = depot->donor;
    if (!donor || !alab_lock_try(&donor->lock)) return NULL;
    struct alab_span *span = is_idle(donor) ? donor->shelves[size_class].first : NULL;
    if (span) change_hands(span, donor, depot);
    if (!is_idle(donor)) depot->donor = NULL;
    alab_lock_release(&donor->lock);
    return span;
}

static void prepend(struct shelf *shelf, struct alab_span *span) {
    if (!shelf->first) shelf->last = span;
    alab_span_push(&shelf->first, span);
}

/* It goes before any that came back while the lock was let go, so that it does not stay empty. */
static void add_slab(struct depot *depot, unsigned size_class) {
    struct shelf *shelf = &depot->shelves[size_class];
    struct alab_span *span =
        shelf->spares ? take_spare(depot, shelf) : adopt_slab(depot, size_class);
    if (!span) span = make_slab(depot, size_class);
    if (span) prepend(shelf, span);
}

/* When another thread empties a slab, the owner may well be idle. */
static ALAB_NOINLINE void retire_slab(struct depot *depot, struct alab_span *span, bool is_owner) {
    struct shelf *shelf = &depot->shelves[slab_in(span)->size_class];
    alab_shelf_remove(shelf, span);
    alab_depot_forget_purged_pages(slab_in(span));
    size_t limit_bytes = depot->spare_limit_bytes / (is_owner ? 1 : REMOTE_SPARE_SHARE);
    if (depot->spare_bytes + span->bytes > limit_bytes) {
        drop_slab(depot, span);
        return;
    }
    span->next = shelf->spares;
    shelf->spares = span;
    depot->spare_bytes += span->bytes;
}

void alab_depot_take_from(struct alab_span *span, void **blocks, size_t count) {
    struct slab *slab = slab_in(span);
    alab_slab_take(span, blocks, count);
    alab_depot_forget_purged_pages(slab);
    slab->depot->taken_bytes += count * slab->block_bytes;
    if (!slab->free_count) alab_shelf_remove(&slab->depot->shelves[slab->size_class], span);
}

static size_t take_from_slabs(struct depot *depot, unsigned size_class, void **blocks,
                              size_t wanted) {
    struct shelf *shelf = &depot->shelves[size_class];
    if (!shelf->first) add_slab(depot, size_class);
    size_t taken = 0;
    while (taken < wanted && shelf->first) {
        size_t count = alab_min(wanted - taken, slab_in(shelf->first)->free_count);
        alab_depot_take_from(shelf->first, blocks + taken, count);
        taken += count;
    }
    return taken;
}

static size_t take_from_donors_hole(struct depot *depot, struct slab_request request,
                                    void **blocks) {
    struct depot *donor = depot->donor;
    if (!donor || !alab_lock_try(&donor->lock)) return 0;
    size_t count = is_idle(donor) ? alab_depot_take_from_hole(donor, request, blocks) : 0;
    alab_lock_release(&donor->lock);
    return count;
}

static size_t take_from_holes(struct depot *depot, struct slab_request request, void **blocks) {
    const struct shelf *shelf = &depot->shelves[request.size_class];
    if (shelf->first || shelf->spares) return alab_depot_take_from_hole(depot, request, blocks);
    size_t count = alab_depot_mix_and_take(depot, request, blocks);
    return count ? count : take_from_donors_hole(depot, request, blocks);
}

/* Holes are slower than slabs, so they serve only while a new slab would raise the peak. Then
 * they come first, which leaves the slabs to the blocks that no hole fits. */
static bool is_about_to_grow(const struct depot *depot) {
    return depot->slab_bytes - depot->spare_bytes + SLAB_FULL_SIZE_BYTES > depot->peak_bytes;
}

struct depot_batch alab_depot_take(struct depot *depot, struct slab_request request,
                                   void **blocks) {
    struct shelf *shelf = &depot->shelves[request.size_class];
    struct depot_batch batch = {0};
    alab_lock_acquire(&depot->lock);
    depot->returned_bytes = 0;
    if (is_about_to_grow(depot)) batch.count = take_from_holes(depot, request, blocks);
    if (!batch.count) {
        batch.count = take_from_slabs(depot, request.size_class, blocks, request.count);
        batch.was_last = !shelf->first && !shelf->spares;
    }
    shelf->demand_bytes += batch.count * alab_fine_class_bytes(request.size_class);
    alab_lock_release(&depot->lock);
    return batch;
}

void *alab_depot_take_one(struct depot *depot, unsigned size_class) {
    void *block = NULL;
    alab_lock_acquire(&depot->lock);
    take_from_slabs(depot, size_class, &block, 1);
    alab_lock_release(&depot->lock);
    return block;
}

static inline size_t put_run(struct depot *depot, struct alab_span *span, void *const *blocks,
                             size_t count, bool is_owner) {
    struct slab *slab = slab_in(span);
    if (ALAB_UNLIKELY(slab_is_mixed(slab))) {
        size_t bytes = alab_depot_put_in_mixed(depot, span, blocks[0]);
        if (!is_owner) depot->returned_bytes += bytes;
        return 1;
    }
    if (!slab->free_count) alab_shelf_append(&depot->shelves[slab->size_class], span);
    size_t length = slab_put_run(span, blocks, count);
    depot->taken_bytes -= length * slab->block_bytes;
    if (!is_owner) depot->returned_bytes += length * slab->block_bytes;
    if (slab->free_count == slab->capacity) retire_slab(depot, span, is_owner);
    return length;
}

void alab_depot_put_in(struct alab_span *span, void *block) {
    put_run(slab_in(span)->depot, span, &block, 1, false);
}

void alab_depots_put(void *const *blocks, size_t count, struct depot *own) {
    struct depot *locked = NULL;
    for (size_t index = 0; index < count;) {
        struct alab_span *span = alab_span_of(blocks[index]);
        ALAB_CHECK(span && span->kind == ALAB_SPAN_CARVED, "a block was freed twice");
        struct depot *depot = atomic_load_explicit(&slab_in(span)->depot, memory_order_acquire);
        if (locked && depot == locked) {
            index += put_run(depot, span, blocks + index, count - index, depot == own);
            continue;
        }
        /* The slab may change hands before the lock is ours, so it is looked up again. */
        if (locked) alab_lock_release(&locked->lock);
        alab_lock_acquire(&depot->lock);
        locked = depot;
        if (own && depot != own && is_idle(depot)) own->donor = depot;
    }
    if (locked) alab_lock_release(&locked->lock);
}

static uint32_t vacant_pages(const struct depot *depot, const struct alab_span *span) {
    const struct slab *slab = slab_in(span);
    if (slab_is_mixed(slab)) return alab_mixed_vacant_pages(span);
    return alab_slab_vacant_pages(
        span, depot->extra_bytes ? (size_t)slab->capacity * slab->block_bytes : span->bytes);
}

static void purge_slabs_from(struct depot *depot, struct alab_span *span) {
    for (; span; span = span->next) {
        depot->purged_bytes -= slab_purged_bytes(slab_in(span));
        alab_slab_purge(depot->space, span, vacant_pages(depot, span));
        depot->purged_bytes += slab_purged_bytes(slab_in(span));
    }
}

void alab_depot_trim(struct depot *depot) {
    alab_lock_acquire(&depot->lock);
    drop_spares(depot, SIZE_MAX);
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        purge_slabs_from(depot, depot->shelves[size_class].first);
    purge_slabs_from(depot, depot->mixed);
    depot->peak_bytes = depot->slab_bytes;
    depot->reviewed_bytes = alab_min(depot->reviewed_bytes, depot->slab_bytes);
    alab_lock_release(&depot->lock);
}

size_t alab_depot_statistics(struct depot *depot, struct alab_statistics *statistics) {
    alab_lock_acquire(&depot->lock);
    statistics->live_bytes += depot->taken_bytes;
    statistics->retained_bytes += depot->spare_bytes;
    statistics->held_bytes -= alab_min(depot->purged_bytes, statistics->held_bytes);
    size_t mixed_bytes = depot->mixed_bytes;
    alab_lock_release(&depot->lock);
    return mixed_bytes;
}
