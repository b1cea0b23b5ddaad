/* An allocator that does nothing, to show what the measuring loop costs. All the blocks of a
 * thread are the same byte, so it serves only workloads that keep nothing in them. */
#ifndef WORKLOADS_RUN_NULL_HEAP_H
#define WORKLOADS_RUN_NULL_HEAP_H

#include <alloclab/alloclab.h>

extern struct alab_heap null_heap;

#endif
