/* The microbenchmarks. The command lists them and the runner runs them. */
#ifndef HARNESS_MICRO_CASES_H
#define HARNESS_MICRO_CASES_H

#include <stddef.h>

enum micro_pattern {
    MICRO_PAIR,
    MICRO_PAIR_SIZED,
    MICRO_LIFO,
    MICRO_FIFO,
    MICRO_GROW_BY_STEPS,
    MICRO_GROW_BY_DOUBLING,
    MICRO_REMOTE,
    MICRO_BULK,
};

enum { MICRO_GROWTH_START_BYTES = 16 };

/* A round leaves nothing live. Times are reported for one of its `items`: a block's allocation and
 * free, or a resize. */
struct micro_case {
    const char *name;
    enum micro_pattern pattern;
    size_t size;  /* of a block; for growth, the last */
    size_t items; /* in a round */
};

static const struct micro_case micro_cases[] = {
    {"pair", MICRO_PAIR, 16, 1},
    {"pair", MICRO_PAIR, 64, 1},
    {"pair", MICRO_PAIR, 256, 1},
    {"pair", MICRO_PAIR, 1024, 1},
    {"pair", MICRO_PAIR, 4096, 1},
    {"pair", MICRO_PAIR, 32768, 1},
    {"pair", MICRO_PAIR, 262144, 1},
    {"pair", MICRO_PAIR, 4194304, 1},
    {"sized-pair", MICRO_PAIR_SIZED, 64, 1},
    {"lifo", MICRO_LIFO, 64, 1024},
    {"lifo", MICRO_LIFO, 1024, 1024},
    {"fifo", MICRO_FIFO, 64, 1024},
    {"fifo", MICRO_FIFO, 1024, 1024},
    {"resize-step", MICRO_GROW_BY_STEPS, 4096, 4096 / MICRO_GROWTH_START_BYTES - 1},
    {"resize-double", MICRO_GROW_BY_DOUBLING, MICRO_GROWTH_START_BYTES << 16, 16},
    {"cross-thread", MICRO_REMOTE, 64, 4096},
    {"cross-thread", MICRO_REMOTE, 1024, 4096},
    {"bulk", MICRO_BULK, 64, 1024},
    {"bulk", MICRO_BULK, 1024, 1024},
};

#endif
