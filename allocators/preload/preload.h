/* The heap behind malloc, for the files of the preload library. */
#ifndef ALLOCATORS_PRELOAD_PRELOAD_H
#define ALLOCATORS_PRELOAD_PRELOAD_H

#include "allocators/slab/shortcut.h"

#include <alloclab/alloclab.h>

#define EXPORTED __attribute__((visibility("default")))

/* `heap` is never null: until the first allocation it is a stand-in that opens the real one. It is
 * never closed, so it outlives every destructor. */
struct alab_preload {
    struct alab_slab_shortcut shortcut;
    _Atomic(struct alab_heap *) heap;
};
extern ALAB_INTERNAL struct alab_preload alab_preload;

static inline struct alab_heap *preload_heap(void) {
    return atomic_load_explicit(&alab_preload.heap, memory_order_acquire);
}

static inline void *preload_allocate(size_t size) {
    void *block = alab_slab_try_allocate(&alab_preload.shortcut, size);
    return ALAB_LIKELY(block) ? block : alab_allocate(preload_heap(), size);
}

static inline void preload_free(void *block) {
    if (ALAB_UNLIKELY(!alab_slab_try_free(&alab_preload.shortcut, block)))
        alab_free(preload_heap(), block);
}

/* Loads the backend at `path`. The heap that is returned sends new blocks to it, and knows the
 * blocks of `early`, a built-in heap that has served until now. Null on failure. */
struct alab_heap *alab_preload_open_plugin(const char *path, const char *spec,
                                           struct alab_heap *early, struct alab_error *error);

#endif
