/* The Boehm-Demers-Weiser collector as a rival. It is loaded when a run asks for it, so that the
 * worker links nothing. */
#ifndef WORKLOADS_MANAGED_BDWGC_H
#define WORKLOADS_MANAGED_BDWGC_H

#include "workloads/run/run.h"
#include "workloads/run/workload.h"

enum { BDWGC_GRANULE_BYTES = 16, BDWGC_INLINE_GRANULES = 16 };

/* It must lie on the C stack, where the collector finds the free lists. */
struct bdwgc {
    void *free_lists[BDWGC_INLINE_GRANULES + 1]; /* of cleared objects, by size */
    void *(*allocate)(size_t bytes);
    void *(*allocate_atomic)(size_t bytes);
    void *(*allocate_many)(size_t bytes); /* null with inline=off */
    void *library;
};

extern const struct collector bdwgc_collector;

/* Once in a process. It fails the run if it cannot, and reports pauses to it. */
void bdwgc_open(struct bdwgc *gc, struct run *run);
void bdwgc_report(struct bdwgc *gc, struct run *run);
void bdwgc_trim(struct bdwgc *gc);

/* A cleared object, or null. Small ones are popped inline, as by the library's gc_inline.h. */
static inline void *bdwgc_new(struct bdwgc *gc, size_t bytes) {
    size_t granules = (bytes + BDWGC_GRANULE_BYTES - 1) / BDWGC_GRANULE_BYTES;
    if (granules == 0 || granules > BDWGC_INLINE_GRANULES) return gc->allocate(bytes);
    void **object = gc->free_lists[granules];
    if (__builtin_expect(!object, 0)) {
        if (!gc->allocate_many) return gc->allocate(bytes);
        object = gc->allocate_many(granules * BDWGC_GRANULE_BYTES);
        if (!object) return NULL;
    }
    gc->free_lists[granules] = *object;
    *object = NULL;
    return object;
}

#endif
