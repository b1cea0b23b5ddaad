/* One interface to every allocator: open a heap from a spec, then allocate from it.
 *
 * Every heap takes any size and alignment from any thread. Blocks are aligned to 16 bytes, and a
 * size of 0 gives a block of its own. A failed call returns null with errno set to ENOMEM (EINVAL
 * for a bad alignment) and leaves the heap usable; freeing never changes errno. Requestors,
 * safepoints and moving need the matching capability. */
#ifndef ALLOCLAB_ALLOCLAB_H
#define ALLOCLAB_ALLOCLAB_H

#include <alloclab/error.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum alab_capability {
    ALAB_HAS_REQUESTORS = 1 << 0,
    /* Several threads may open one requestor ID, and any of them may release it. Without this, an
     * ID stays with the thread that opened it. */
    ALAB_HAS_SHARED_REQUESTORS = 1 << 1,
    ALAB_HAS_SAFEPOINTS = 1 << 2,
    ALAB_HAS_MOVING = 1 << 3,
    ALAB_HAS_TRIM = 1 << 4,        /* without it, alab_trim does nothing */
    ALAB_HAS_USABLE_SIZE = 1 << 5, /* without it, alab_usable_size is 0 */
    /* A foreign malloc: how it treats errno, bad alignments and resizing to 0 is up to it, and it
     * may align a block of under 16 bytes to 8. */
    ALAB_IS_EXTERNAL = 1 << 6,
};

/* A wrapper, so that an ID is never confused with a size. */
struct alab_requestor_id {
    uint64_t value;
};

struct alab_heap;
struct alab_requestor; /* one thread's handle on a requestor ID */

enum { ALAB_MAX_COUNTERS = 48 };

/* A figure that only some backends have. Names are snake_case and end in their unit. */
struct alab_counter {
    const char *name;
    double value;
};

#define ALAB_UNKNOWN UINT64_MAX

/* Exact while no other thread is using the heap. What a backend cannot tell is ALAB_UNKNOWN. */
struct alab_statistics {
    uint64_t live_bytes;     /* in blocks not yet freed, at their usable size */
    uint64_t held_bytes;     /* taken from the OS and not given back */
    uint64_t retained_bytes; /* the part of held_bytes that is wholly free, kept for reuse */
    size_t counter_count;
    struct alab_counter counters[ALAB_MAX_COUNTERS];
};

/* What a backend fills in. The heap comes last, so each leading argument list is that of the C
 * library's function: a peer's own malloc stands in this table with no adapter in between, and is
 * reached by the very same indirect call as our backends. */
struct alab_ops {
    void *(*allocate)(size_t size, struct alab_heap *heap);
    void (*free)(void *block, struct alab_heap *heap);
    void (*free_sized)(void *block, size_t size, struct alab_heap *heap);
    void *(*resize)(void *block, size_t size, struct alab_heap *heap);
    void *(*allocate_zeroed)(size_t count, size_t size, struct alab_heap *heap);
    void *(*allocate_aligned)(size_t alignment, size_t size, struct alab_heap *heap);
    size_t (*usable_size)(const void *block, struct alab_heap *heap);
    void (*trim)(struct alab_heap *heap);
    void (*statistics)(struct alab_statistics *statistics, struct alab_heap *heap);
    void (*close)(struct alab_heap *heap);

    struct alab_requestor *(*requestor_open)(struct alab_requestor_id id, struct alab_heap *heap);
    void *(*allocate_for)(struct alab_requestor *requestor, size_t size, struct alab_heap *heap);
    void (*release)(struct alab_requestor *requestor, struct alab_heap *heap);

    bool (*safepoint_join)(struct alab_heap *heap);
    void (*safepoint_pass)(struct alab_heap *heap);
    void (*safepoint_leave)(struct alab_heap *heap);
    void (*free_at_safepoint)(void *block, struct alab_heap *heap);

    void *(*allocate_movable)(size_t size, void **owner, struct alab_heap *heap);
    void *(*resize_movable)(void **owner, size_t size, struct alab_heap *heap);
    void (*free_movable)(void **owner, struct alab_heap *heap);
    void (*set_pinned)(void **owner, bool pinned, struct alab_heap *heap);
    void (*compact)(struct alab_heap *heap);

    void (*reserved[10])(void); /* null; room to grow without breaking compiled backends */
};

/* The first member of every backend's own heap struct. Constant once the heap is open. */
struct alab_heap {
    struct alab_ops ops;
    uint32_t capabilities; /* of enum alab_capability; they can depend on the options */
};

/* `spec` is NAME[:key=value]..., such as "slab" or "slab:retain=0". Null on failure. */
ALAB_API struct alab_heap *alab_open(const char *spec, struct alab_error *error);

/* Our backends free every block with the heap. No other thread may be inside a call on it. */
static inline void alab_close(struct alab_heap *heap) {
    if (heap) heap->ops.close(heap);
}

static inline bool alab_has(const struct alab_heap *heap, enum alab_capability capability) {
    return (heap->capabilities & (uint32_t)capability) != 0;
}

static inline void *alab_allocate(struct alab_heap *heap, size_t size) {
    return heap->ops.allocate(size, heap);
}

static inline void *alab_allocate_zeroed(struct alab_heap *heap, size_t count, size_t size) {
    return heap->ops.allocate_zeroed(count, size, heap);
}

/* `alignment` is a power of two. */
static inline void *alab_allocate_aligned(struct alab_heap *heap, size_t alignment, size_t size) {
    return heap->ops.allocate_aligned(alignment, size, heap);
}

/* A null block is an allocation. A size of 0 frees the block and returns null, as in glibc.
 * On failure the block is untouched. */
static inline void *alab_resize(struct alab_heap *heap, void *block, size_t size) {
    return heap->ops.resize(block, size, heap);
}

static inline void alab_free(struct alab_heap *heap, void *block) {
    heap->ops.free(block, heap);
}

/* `size` is the one last asked for. Not for blocks from alab_allocate_aligned. */
static inline void alab_free_sized(struct alab_heap *heap, void *block, size_t size) {
    heap->ops.free_sized(block, size, heap);
}

static inline size_t alab_usable_size(struct alab_heap *heap, const void *block) {
    return heap->ops.usable_size(block, heap);
}

/* Gives the OS all the free memory that the calling thread can reach. */
static inline void alab_trim(struct alab_heap *heap) {
    heap->ops.trim(heap);
}

static inline void alab_get_statistics(struct alab_heap *heap, struct alab_statistics *statistics) {
    statistics->live_bytes = statistics->held_bytes = statistics->retained_bytes = ALAB_UNKNOWN;
    statistics->counter_count = 0;
    heap->ops.statistics(statistics, heap);
}

/* --- Requestors: allocate on behalf of an ID, and release all that it holds in one call. --- */

/* The calling thread's handle on `id`, the same one until the ID is released. Null when out of
 * memory. */
static inline struct alab_requestor *alab_requestor_open(struct alab_heap *heap,
                                                         struct alab_requestor_id id) {
    return heap->ops.requestor_open(id, heap);
}

/* The block may also be freed singly, by any thread. On our backends a resize keeps it with its
 * requestor. */
static inline void *alab_allocate_for(struct alab_heap *heap, struct alab_requestor *requestor,
                                      size_t size) {
    return heap->ops.allocate_for(requestor, size, heap);
}

/* Frees every block of the requestor's ID and ends every handle on it. No other thread may be
 * using the ID or its blocks. */
static inline void alab_release(struct alab_heap *heap, struct alab_requestor *requestor) {
    heap->ops.release(requestor, heap);
}

/* --- Safepoints: free a block that other threads may still be reading. --- */

/* From now until it leaves or exits, the calling thread holds back deferred frees. */
static inline bool alab_safepoint_join(struct alab_heap *heap) {
    return heap->ops.safepoint_join(heap);
}

/* The calling thread holds no pointer to a block whose free has been deferred. */
static inline void alab_safepoint_pass(struct alab_heap *heap) {
    heap->ops.safepoint_pass(heap);
}

static inline void alab_safepoint_leave(struct alab_heap *heap) {
    heap->ops.safepoint_leave(heap);
}

/* The block stays untouched until every joined thread has passed a safepoint after this call. */
static inline void alab_free_at_safepoint(struct alab_heap *heap, void *block) {
    heap->ops.free_at_safepoint(block, heap);
}

/* --- Moving: one slot owns a block, and the heap may move the block and rewrite the slot. ---
 *
 * All movable blocks of a heap belong to one thread at a time. They move only inside
 * alab_allocate_movable, alab_resize_movable, alab_compact and alab_trim. The slot itself must
 * stay where it is, so it cannot lie in an unpinned movable block. */

/* Stores the block in `*owner` and returns it. */
static inline void *alab_allocate_movable(struct alab_heap *heap, size_t size, void **owner) {
    return heap->ops.allocate_movable(size, owner, heap);
}

/* On failure returns null, and `*owner` still holds the block. A size of 0 keeps a block. */
static inline void *alab_resize_movable(struct alab_heap *heap, void **owner, size_t size) {
    return heap->ops.resize_movable(owner, size, heap);
}

/* Frees the block and sets `*owner` to null. */
static inline void alab_free_movable(struct alab_heap *heap, void **owner) {
    heap->ops.free_movable(owner, heap);
}

/* A pinned block stays where it is. Pinning may move it one last time: read `*owner` again. */
static inline void alab_set_pinned(struct alab_heap *heap, void **owner, bool pinned) {
    heap->ops.set_pinned(owner, pinned, heap);
}

/* Evacuates or compacts now. */
static inline void alab_compact(struct alab_heap *heap) {
    heap->ops.compact(heap);
}

#ifdef __cplusplus
}
#endif
#endif
