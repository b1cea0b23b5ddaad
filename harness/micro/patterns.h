/* The timed loops of the microbenchmarks. */
#ifndef HARNESS_MICRO_PATTERNS_H
#define HARNESS_MICRO_PATTERNS_H

#include "harness/micro/cases.h"
#include "workloads/run/run.h"

struct micro_time {
    uint64_t real_ns, cpu_ns;
};

/* Warms the heap up, then times `rounds` rounds. */
struct micro_time micro_measure(struct run *run, const struct micro_case *what, uint64_t rounds);

#endif
