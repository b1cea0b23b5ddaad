/* What the probes share. A probe asks of the library what no workload does, and prints JSON. */
#ifndef PAPER_EXPERIMENTS_PROBES_PROBE_H
#define PAPER_EXPERIMENTS_PROBES_PROBE_H

#include <alloclab/managed.h>

#include <stdio.h>
#include <stdlib.h>

static inline void probe_require(bool holds, const char *complaint) {
    if (holds) return;
    fprintf(stderr, "%s\n", complaint);
    exit(1);
}

/* Opens a heap with one class, whose index goes to `node_class`. */
static inline struct alab_managed *probe_open(const char *spec, uint32_t *node_class) {
    static const struct alab_managed_class description = {.name = "Node"};
    struct alab_error error;
    struct alab_managed *heap = alab_managed_open(spec, &error);
    probe_require(heap != NULL, error.message);
    *node_class = alab_managed_define_class(heap, &description);
    return heap;
}

/* Puts a new node in front of the list that the handle holds. */
static inline void probe_prepend(struct alab_managed *heap, uint32_t node_class, size_t slots,
                                 alab_value *list) {
    alab_value node = alab_managed_new(heap, node_class, slots);
    probe_require(node != ALAB_NIL, "out of memory");
    alab_object_initialize(node, 0, *list);
    *list = node;
}

#endif
