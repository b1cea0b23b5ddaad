#include "workloads/run/null_heap.h"

static __thread __attribute__((tls_model("initial-exec"))) char the_block;

/* These ignore their arguments, whatever they are, as a peer's malloc ignores the heap. */
static void *give(void) {
    return &the_block;
}

static void do_nothing(void) {
}

struct alab_heap null_heap = {
    .ops = {.allocate = (void *)give,
            .resize = (void *)give,
            .allocate_zeroed = (void *)give,
            .allocate_aligned = (void *)give,
            .free = (void *)do_nothing,
            .free_sized = (void *)do_nothing,
            .statistics = (void *)do_nothing,
            .close = (void *)do_nothing},
};
