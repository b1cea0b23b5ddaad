/* Gives IDs to scattered old objects, compacts, and prints how many moved and how many of those
 * kept their ID. */
#include "paper/experiments/probes/probe.h"

enum { KEPT = 5000, SPACING = 10, NODE_SLOTS = 4 };

static alab_value objects[KEPT], old_addresses[KEPT];
static uint64_t ids[KEPT];

int main(int argc, char **argv) {
    probe_require(argc == 2, "usage: moved_ids SPEC");
    uint32_t node_class;
    struct alab_managed *heap = probe_open(argv[1], &node_class);
    probe_require(alab_managed_add_roots(heap, "kept", objects, KEPT), "out of memory");
    alab_value *doomed = alab_managed_push(heap, ALAB_NIL);
    for (size_t i = 0; i < KEPT; i++) {
        for (size_t j = 0; j < SPACING; j++) probe_prepend(heap, node_class, NODE_SLOTS, doomed);
        objects[i] = alab_managed_tenure(heap, alab_managed_new(heap, node_class, NODE_SLOTS));
        ids[i] = alab_managed_id(heap, objects[i]);
        old_addresses[i] = objects[i];
    }
    alab_managed_pop(heap, doomed);
    probe_require(alab_managed_collect(heap, ALAB_COLLECT_COMPACT), "out of memory");
    size_t moved = 0, stable = 0;
    for (size_t i = 0; i < KEPT; i++) {
        if (objects[i] == old_addresses[i]) continue;
        moved++;
        stable += alab_managed_id(heap, objects[i]) == ids[i] &&
                  alab_managed_find_id(heap, ids[i]) == objects[i];
    }
    printf("{\"moved\": %zu, \"stable\": %zu}\n", moved, stable);
    return 0;
}
