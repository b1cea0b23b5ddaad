/* Span records, in aligned pools, so that a record's address leads to its pool and its space. */
#include "allocators/core/space/internal.h"

#include <string.h>

enum {
    POOL_BYTES = 65536,
    POOL_RECORDS = POOL_BYTES / sizeof(struct alab_span) - 1,
};

/* used + length(spare) == carved <= POOL_RECORDS. It is on the space's full list exactly when
 * used == POOL_RECORDS. */
struct alab_record_pool {
    struct alab_space *space;
    struct alab_record_pool *next, *previous;
    struct alab_span *spare;
    size_t used, carved;
    struct alab_span records[POOL_RECORDS];
};
_Static_assert(sizeof(struct alab_record_pool) == POOL_BYTES, "the header takes one record's room");

static struct alab_record_pool *pool_of(const struct alab_span *span) {
    return (struct alab_record_pool *)alab_round_down((uintptr_t)span, POOL_BYTES);
}

struct alab_space *alab_span_space(const struct alab_span *span) {
    return pool_of(span)->space;
}

static void push_pool(struct alab_record_pool **list, struct alab_record_pool *pool) {
    pool->previous = NULL;
    pool->next = *list;
    if (*list) (*list)->previous = pool;
    *list = pool;
}

static void unlink_pool(struct alab_record_pool **list, struct alab_record_pool *pool) {
    if (pool->next) pool->next->previous = pool->previous;
    *(pool->previous ? &pool->previous->next : list) = pool->next;
}

bool alab_records_reserve(struct alab_space *space, size_t count) {
    if (space->spare_records >= count) return true;
    struct alab_record_pool *pool = alab_os_map(POOL_BYTES, POOL_BYTES);
    if (!pool) return false;
    pool->space = space;
    push_pool(&space->open_pools, pool);
    space->spare_records += POOL_RECORDS;
    return true;
}

struct alab_span *alab_record_new(struct alab_space *space) {
    struct alab_record_pool *pool = space->open_pools;
    struct alab_span *span = pool->spare;
    if (span)
        pool->spare = span->next;
    else
        span = &pool->records[pool->carved++];
    space->spare_records--;
    if (++pool->used == POOL_RECORDS) {
        unlink_pool(&space->open_pools, pool);
        push_pool(&space->full_pools, pool);
    }
    memset(span, 0, sizeof *span);
    return span;
}

void alab_record_drop(struct alab_space *space, struct alab_span *span) {
    struct alab_record_pool *pool = pool_of(span);
    span->kind = ALAB_SPAN_SPARE;
    span->next = pool->spare;
    pool->spare = span;
    space->spare_records++;
    if (pool->used-- == POOL_RECORDS) {
        unlink_pool(&space->full_pools, pool);
        push_pool(&space->open_pools, pool);
    }
}

void alab_records_trim(struct alab_space *space) {
    for (struct alab_record_pool *pool = space->open_pools, *next; pool; pool = next) {
        next = pool->next;
        if (pool->used) continue;
        unlink_pool(&space->open_pools, pool);
        space->spare_records -= POOL_RECORDS;
        alab_os_unmap(pool, POOL_BYTES);
    }
}

/* The open pools, then the full ones; from null to null. */
static struct alab_record_pool *pool_after(const struct alab_space *space,
                                           const struct alab_record_pool *pool) {
    if (!pool) return space->open_pools ? space->open_pools : space->full_pools;
    if (pool->next) return pool->next;
    return pool->used == POOL_RECORDS ? NULL : space->full_pools;
}

void alab_records_close(struct alab_space *space) {
    for (struct alab_record_pool *pool = pool_after(space, NULL), *next; pool; pool = next) {
        next = pool_after(space, pool);
        alab_os_unmap(pool, POOL_BYTES);
    }
}

size_t alab_records_bytes(const struct alab_space *space) {
    size_t bytes = 0;
    for (struct alab_record_pool *pool = NULL; (pool = pool_after(space, pool));)
        bytes += alab_round_up((pool->carved + 1) * sizeof(struct alab_span), ALAB_PAGE_BYTES);
    return bytes;
}

struct alab_span *alab_record_after(const struct alab_space *space, const struct alab_span *span) {
    struct alab_record_pool *pool = span ? pool_of(span) : pool_after(space, NULL);
    size_t index = span ? (size_t)(span - pool->records) + 1 : 0;
    for (; pool; pool = pool_after(space, pool), index = 0)
        for (; index < pool->carved; index++)
            if (pool->records[index].kind != ALAB_SPAN_SPARE) return &pool->records[index];
    return NULL;
}
