#include "allocators/slab/depot.h"

#define IDLE_AFTER_BYTES (128 * ALAB_KIB)
#define MAX_SPARE_BYTES ALAB_MIB
enum { SPARE_SHARE = 64 }; /* of the space's retention limit, for each depot */
enum { REMOTE_SPARE_SHARE = 4 };

void alab_depot_open(struct depot *depot, struct alab_space *space, uint32_t tag,
                     uint32_t extra_bytes) {
    depot->space = space;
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

static size_t purged_bytes_of(const struct slab *slab) {
    return (size_t)__builtin_popcount(slab->purged_pages) * ALAB_PAGE_BYTES;
}

void alab_depot_forget_purged_pages(struct slab *slab) {
    if (ALAB_LIKELY(!slab->purged_pages)) return;
    slab->depot->purged_bytes -= purged_bytes_of(slab);
    slab->purged_pages = 0;
}

static void drop_slab(struct depot *depot, struct alab_span *span) {
    depot->shelves[slab_in(span)->size_class].slab_bytes -= span->bytes;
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
    shelf->slab_bytes += span->bytes;
    return span;
}

static void change_hands(struct alab_span *span, struct depot *from, struct depot *to) {
    struct slab *slab = slab_in(span);
    size_t taken_bytes = (size_t)(slab->capacity - slab->free_count) * slab->block_bytes;
    alab_depot_forget_purged_pages(slab);
    alab_shelf_remove(&from->shelves[slab->size_class], span);
    from->shelves[slab->size_class].slab_bytes -= span->bytes;
    from->taken_bytes -= taken_bytes;
    to->shelves[slab->size_class].slab_bytes += span->bytes;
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

static void add_slab(struct depot *depot, unsigned size_class) {
    struct shelf *shelf = &depot->shelves[size_class];
    struct alab_span *span =
        shelf->spares ? take_spare(depot, shelf) : adopt_slab(depot, size_class);
    if (!span) span = make_slab(depot, size_class);
    if (span) alab_shelf_append(shelf, span);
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

size_t alab_depot_take(struct depot *depot, unsigned size_class, void **blocks, size_t wanted) {
    struct shelf *shelf = &depot->shelves[size_class];
    size_t taken = 0;
    alab_lock_acquire(&depot->lock);
    depot->returned_bytes = 0;
    if (!shelf->first) add_slab(depot, size_class);
    while (taken < wanted && shelf->first) {
        size_t count = alab_min(wanted - taken, slab_in(shelf->first)->free_count);
        alab_depot_take_from(shelf->first, blocks + taken, count);
        taken += count;
    }
    alab_lock_release(&depot->lock);
    return taken;
}

static inline size_t put_run(struct depot *depot, struct alab_span *span, void *const *blocks,
                             size_t count, bool is_owner) {
    struct slab *slab = slab_in(span);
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

static void purge_slab(struct depot *depot, struct alab_span *span) {
    struct slab *slab = slab_in(span);
    size_t block_area =
        depot->extra_bytes ? (size_t)slab->capacity * slab->block_bytes : span->bytes;
    depot->purged_bytes -= purged_bytes_of(slab);
    alab_slab_purge(depot->space, span, block_area);
    depot->purged_bytes += purged_bytes_of(slab);
}

void alab_depot_trim(struct depot *depot) {
    alab_lock_acquire(&depot->lock);
    drop_spares(depot, SIZE_MAX);
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        for (struct alab_span *span = depot->shelves[size_class].first; span; span = span->next)
            purge_slab(depot, span);
    alab_lock_release(&depot->lock);
}

void alab_depot_statistics(struct depot *depot, struct alab_statistics *statistics) {
    alab_lock_acquire(&depot->lock);
    statistics->live_bytes += depot->taken_bytes;
    statistics->retained_bytes += depot->spare_bytes;
    statistics->held_bytes -= alab_min(depot->purged_bytes, statistics->held_bytes);
    alab_lock_release(&depot->lock);
}

struct census {
    const struct depot *depot;
    size_t taken_bytes, purged_bytes, spare_bytes;
    size_t slab_bytes[ALAB_FINE_CLASS_COUNT], open_slabs[ALAB_FINE_CLASS_COUNT];
    bool has_invalid_slab;
};

static void count_slab(struct alab_span *span, void *context) {
    struct census *census = context;
    const struct slab *slab = slab_in(span);
    if (span->kind != ALAB_SPAN_CARVED || slab->depot != census->depot) return;
    census->has_invalid_slab |=
        !alab_slab_is_valid(span) ||
        alab_tag_of(alab_span_end(span) - 1) != slab->depot->tag + slab->size_class;
    census->taken_bytes += (size_t)(slab->capacity - slab->free_count) * slab->block_bytes;
    census->purged_bytes += purged_bytes_of(slab);
    census->slab_bytes[slab->size_class] += span->bytes;
    if (slab->free_count == slab->capacity) census->spare_bytes += span->bytes;
    census->open_slabs[slab->size_class] += slab->free_count > 0;
}

static bool shelf_is_valid(const struct census *census, unsigned size_class) {
    const struct shelf *shelf = &census->depot->shelves[size_class];
    const struct alab_span *previous = NULL;
    size_t length = 0;
    for (const struct alab_span *span = shelf->first; span; span = span->next, length++) {
        const struct slab *slab = slab_in(span);
        ALAB_VERIFY(slab->depot == census->depot && slab->size_class == size_class);
        ALAB_VERIFY(slab->free_count > 0 && span->previous == previous);
        previous = span;
    }
    for (const struct alab_span *span = shelf->spares; span; span = span->next, length++)
        ALAB_VERIFY(slab_in(span)->free_count == slab_in(span)->capacity);
    ALAB_VERIFY(shelf->last == previous && length == census->open_slabs[size_class]);
    ALAB_VERIFY(shelf->slab_bytes == census->slab_bytes[size_class]);
    return true;
}

bool alab_depot_is_valid(struct depot *depot) {
    struct census census = {.depot = depot};
    alab_space_visit(depot->space, count_slab, &census);
    ALAB_VERIFY(!census.has_invalid_slab);
    ALAB_VERIFY(census.taken_bytes == depot->taken_bytes);
    ALAB_VERIFY(census.spare_bytes == depot->spare_bytes &&
                depot->spare_bytes <= depot->spare_limit_bytes);
    ALAB_VERIFY(census.purged_bytes == depot->purged_bytes);
    for (unsigned size_class = 0; size_class < ALAB_FINE_CLASS_COUNT; size_class++)
        ALAB_VERIFY(shelf_is_valid(&census, size_class));
    return true;
}
