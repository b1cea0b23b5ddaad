/* What the `arena` backend offers beyond the common interface: raw arenas for an ID, arenas of a
 * chosen size, and statistics for each requestor. Every call but the first needs a heap for which
 * alab_has_arenas is true. */
#ifndef ALLOCLAB_ARENA_H
#define ALLOCLAB_ARENA_H

#include <alloclab/alloclab.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Whether `heap` is an `arena` heap with requestors, which lists=global lacks. */
ALAB_API bool alab_has_arenas(const struct alab_heap *heap);

/* A raw arena for the caller to divide: `bytes` of any number, aligned to a page, contents unknown.
 * It ends when the requestor is released, or earlier by alab_free. Null with ENOMEM on failure. */
ALAB_API void *alab_arena_get(struct alab_heap *heap, struct alab_requestor *requestor,
                              size_t bytes);

enum { ALAB_ARENA_MAX_BYTES = 1 << 30 };

/* From now on, the arenas that this handle divides into blocks have `bytes` each, or room for one
 * block if that is more. 0 goes back to the heap's options. False with EINVAL above
 * ALAB_ARENA_MAX_BYTES. */
ALAB_API bool alab_arena_set_size(struct alab_heap *heap, struct alab_requestor *requestor,
                                  size_t bytes);

/* alab_release without a handle. False if the ID is not open. */
ALAB_API bool alab_arena_release_id(struct alab_heap *heap, struct alab_requestor_id id);

/* Finds the ID that holds a live block or raw arena. False if it was allocated without one. */
ALAB_API bool alab_arena_find_owner(struct alab_heap *heap, const void *block,
                                    struct alab_requestor_id *id);

/* Summed over every thread's handle on the ID, and exact while no other thread is using it. */
struct alab_requestor_statistics {
    struct alab_requestor_id id;
    uint64_t handles;
    uint64_t arenas, arena_bytes;       /* divided into blocks */
    uint64_t live_blocks, live_bytes;   /* in those arenas, at their usable size */
    uint64_t large_blocks, large_bytes; /* in whole pages, as are raw arenas */
    uint64_t raw_arenas, raw_bytes;
};

/* False if the ID is not open. */
ALAB_API bool alab_arena_statistics(struct alab_heap *heap, struct alab_requestor_id id,
                                    struct alab_requestor_statistics *statistics);

/* Describes up to `capacity` open IDs, in no order, and returns how many there are in all. */
ALAB_API size_t alab_arena_list(struct alab_heap *heap, struct alab_requestor_statistics *list,
                                size_t capacity);

#ifdef __cplusplus
}
#endif
#endif
