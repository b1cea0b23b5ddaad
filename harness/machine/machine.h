/* The machine that measurements run on. */
#ifndef HARNESS_MACHINE_MACHINE_H
#define HARNESS_MACHINE_MACHINE_H

#include "workloads/run/outcome.h"

#include <jansson.h>

enum { MACHINE_MAX_CACHES = 5 };

struct cache_geometry {
    uint64_t bytes;
    uint32_t level, line_bytes, ways;
    bool is_private; /* to one core */
};

struct machine {
    char cpu_name[128];
    uint32_t cores;
    uint64_t memory_bytes;
    /* The CPUs that we may use: one of each core before any second one, and the highest first,
     * since the kernel does most of its own work on the lowest. */
    uint32_t cpu_count;
    uint16_t cpus[RUN_MAX_CPUS];
    /* The data caches of cpus[0], from the first level on. */
    uint32_t cache_count;
    struct cache_geometry caches[MACHINE_MAX_CACHES];
};

bool machine_survey(struct machine *machine, struct alab_error *error);

/* The `machine` object of results.json. */
json_t *machine_describe(const struct machine *machine);

#endif
