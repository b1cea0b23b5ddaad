/* Grows a heap in which nothing dies, as a compiler's does, and prints what its full collections
 * cost. */
#include "paper/experiments/probes/probe.h"

#include <inttypes.h>

enum { NODE_SLOTS = 15 };

struct fulls {
    uint64_t count, pause_ns;
};

static void observe(const struct alab_collection *collection, void *context) {
    struct fulls *fulls = context;
    if (collection->kind == ALAB_COLLECT_YOUNG) return;
    fulls->count++;
    fulls->pause_ns += collection->pause_ns;
}

int main(int argc, char **argv) {
    probe_require(argc == 3, "usage: growing_heap SPEC BYTES");
    uint32_t node_class;
    struct alab_managed *heap = probe_open(argv[1], &node_class);
    struct fulls fulls = {0};
    alab_managed_observe(heap, observe, &fulls);
    alab_value *list = alab_managed_push(heap, ALAB_NIL);
    for (size_t left = strtoull(argv[2], NULL, 10) / alab_bytes_for_slots(NODE_SLOTS); left; left--)
        probe_prepend(heap, node_class, NODE_SLOTS, list);
    printf("{\"full_collections\": %" PRIu64 ", \"full_pause_ns\": %" PRIu64 "}\n", fulls.count,
           fulls.pause_ns);
    return 0;
}
