/* A heap over malloc that keeps its own books, to set against what a workload claims. Its moving
 * really moves, and its release really frees, so ASan sees any use of a stale pointer. */
#ifndef TESTS_SYNTHETIC_LEDGER_HEAP_H
#define TESTS_SYNTHETIC_LEDGER_HEAP_H

#include <alloclab/alloclab.h>

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { DOUBLINGS = 32, MOVE_INTERVAL = 1000, DAMAGED_MAX_BYTES = 1024 };

struct ledger {
    uint64_t allocations, resizes, frees, sized_frees, remote_frees, moves, threads;
    uint64_t releases, open_requestors, most_open_requestors;
    int64_t live_bytes, peak_bytes;
    uint64_t total_bytes, smallest_bytes, largest_bytes;
    uint64_t by_size[DOUBLINGS]; /* index n counts sizes above 2^(n-1), up to 2^n */
    uint64_t by_life[DOUBLINGS]; /* the same for freed blocks' ages, in allocations */
};

/* Before each block. Requestors' and movable blocks are in rings, others in a ring of one. */
struct record {
    struct record *next, *previous;
    void **owner;
    uint64_t size, born, thread;
};

struct ledger_heap {
    struct alab_heap heap;
    struct ledger *books;
    bool damages; /* each allocation changes the last byte of the one before */
    pthread_mutex_t lock;
    struct record *latest, movable;
};

static inline struct ledger_heap *enter(struct alab_heap *heap) {
    struct ledger_heap *self = (struct ledger_heap *)heap;
    pthread_mutex_lock(&self->lock);
    return self;
}

static inline uint64_t doubling_of(uint64_t value) {
    return value > 1 ? 64 - __builtin_clzll(value - 1) : 0;
}

static inline void add_bytes(struct ledger *books, int64_t change) {
    books->live_bytes += change;
    if (books->live_bytes > books->peak_bytes) books->peak_bytes = books->live_bytes;
}

static inline uint64_t thread_number(struct ledger *books) {
    static __thread uint64_t number;
    return number ? number : (number = ++books->threads);
}

static inline void *make(struct alab_heap *heap, size_t size, struct record *ring, void **owner) {
    struct ledger_heap *self = enter(heap);
    struct ledger *books = self->books;
    if (self->damages && self->latest && self->latest->size <= DAMAGED_MAX_BYTES)
        ((char *)(self->latest + 1))[self->latest->size - 1] ^= 0x40;
    struct record *record = self->latest = malloc(sizeof *record + size);
    *record =
        (struct record){record, record, owner, size, books->allocations++, thread_number(books)};
    if (ring) {
        record->next = ring->next, record->previous = ring;
        ring->next = ring->next->previous = record;
    }
    add_bytes(books, (int64_t)size);
    books->total_bytes += size;
    books->by_size[doubling_of(size)]++;
    if (size > books->largest_bytes) books->largest_bytes = size;
    if (size < books->smallest_bytes || !books->smallest_bytes) books->smallest_bytes = size;
    pthread_mutex_unlock(&self->lock);
    return record + 1;
}

static inline void ledger_free(void *block, struct alab_heap *heap) {
    struct ledger_heap *self = enter(heap);
    struct record *record = (struct record *)block - 1;
    self->books->frees++;
    self->books->remote_frees += record->thread != thread_number(self->books);
    self->books->by_life[doubling_of(self->books->allocations - record->born)]++;
    add_bytes(self->books, -(int64_t)record->size);
    record->next->previous = record->previous;
    record->previous->next = record->next;
    if (self->latest == record) self->latest = NULL;
    free(record);
    pthread_mutex_unlock(&self->lock);
}

static inline void ledger_free_sized(void *block, size_t size, struct alab_heap *heap) {
    if (((struct record *)block - 1)->size != size) abort();
    __atomic_add_fetch(&((struct ledger_heap *)heap)->books->sized_frees, 1, __ATOMIC_RELAXED);
    ledger_free(block, heap);
}

static inline void *ledger_allocate(size_t size, struct alab_heap *heap) {
    return make(heap, size, NULL, NULL);
}

static inline void *ledger_allocate_zeroed(size_t count, size_t size, struct alab_heap *heap) {
    return memset(make(heap, count * size, NULL, NULL), 0, count * size);
}

static inline void *ledger_resize(void *block, size_t size, struct alab_heap *heap) {
    struct ledger_heap *self = enter(heap);
    struct record *record = realloc((struct record *)block - 1, sizeof *record + size);
    record->next = record->previous = record;
    self->latest = NULL;
    self->books->resizes++;
    add_bytes(self->books, (int64_t)size - (int64_t)record->size);
    record->size = size;
    pthread_mutex_unlock(&self->lock);
    return record + 1;
}

static inline struct alab_requestor *
ledger_open(__attribute__((unused)) struct alab_requestor_id id, struct alab_heap *heap) {
    struct ledger_heap *self = enter(heap);
    if (++self->books->open_requestors > self->books->most_open_requestors)
        self->books->most_open_requestors++;
    pthread_mutex_unlock(&self->lock);
    struct record *ring = malloc(sizeof *ring);
    *ring = (struct record){ring, ring};
    return (struct alab_requestor *)ring;
}

static inline void *ledger_allocate_for(struct alab_requestor *requestor, size_t size,
                                        struct alab_heap *heap) {
    return make(heap, size, (struct record *)requestor, NULL);
}

static inline void ledger_release(struct alab_requestor *requestor, struct alab_heap *heap) {
    struct record *ring = (struct record *)requestor;
    for (struct record *record = ring->next, *next; record != ring; record = next) {
        next = record->next;
        ledger_free(record + 1, heap);
    }
    free(ring);
    struct ledger_heap *self = enter(heap);
    self->books->open_requestors--;
    self->books->releases++;
    pthread_mutex_unlock(&self->lock);
}

static inline void ledger_move_all(struct alab_heap *heap) {
    struct ledger_heap *self = (struct ledger_heap *)heap;
    self->latest = NULL;
    for (struct record *old = self->movable.next; old != &self->movable; self->books->moves++) {
        struct record *moved =
            memcpy(malloc(sizeof *old + old->size), old, sizeof *old + old->size);
        moved->next->previous = moved->previous->next = moved;
        *moved->owner = moved + 1;
        free(old);
        old = moved->next;
    }
}

static inline void *ledger_allocate_movable(size_t size, void **owner, struct alab_heap *heap) {
    struct ledger_heap *self = (struct ledger_heap *)heap;
    if (self->books->allocations % MOVE_INTERVAL == 0) ledger_move_all(heap);
    return *owner = make(heap, size, &self->movable, owner);
}

static inline void ledger_free_movable(void **owner, struct alab_heap *heap) {
    if (((struct record *)*owner - 1)->owner != owner) abort();
    ledger_free(*owner, heap);
    *owner = NULL;
}

static inline void ledger_statistics(__attribute__((unused)) struct alab_statistics *statistics,
                                     __attribute__((unused)) struct alab_heap *heap) {
}

static inline void ledger_heap_init(struct ledger_heap *self, struct ledger *books,
                                    uint32_t capabilities, bool damages) {
    struct alab_ops ops = {
        .allocate = ledger_allocate,
        .free = ledger_free,
        .free_sized = ledger_free_sized,
        .resize = ledger_resize,
        .allocate_zeroed = ledger_allocate_zeroed,
        .trim = ledger_move_all,
        .statistics = ledger_statistics,
        .requestor_open = ledger_open,
        .allocate_for = ledger_allocate_for,
        .release = ledger_release,
        .allocate_movable = ledger_allocate_movable,
        .free_movable = ledger_free_movable,
    };
    *self = (struct ledger_heap){{ops, capabilities}, books, damages, PTHREAD_MUTEX_INITIALIZER};
    self->movable.next = self->movable.previous = &self->movable;
}

#endif
