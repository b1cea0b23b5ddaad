/* Allocates small objects of which a set share lives for a set time, to show what a young
 * collection costs at a given survival rate. */
#include "workloads/managed/mutator.h"
#include "workloads/managed/table.h"

struct settings {
    uint64_t objects, lifetime_bytes;
    double share;
};

enum { NODE_SLOTS = 3, NODE_BYTES = NODE_SLOTS * sizeof(alab_value), NODE_SERIAL = 0 };

/* Survivors wait in a ring, which one lifetime's worth of them fills. */
MUTATOR_FUNCTION(void, allocate_all, (struct mutator * m, const struct settings *settings),
                 (m, settings)) {
    uint64_t per_lifetime = settings->lifetime_bytes / alab_bytes_for_slots(NODE_SLOTS);
    uint64_t places = (uint64_t)((double)per_lifetime * settings->share) + 1;
    struct held ring = mutator_hold(kind, m, mutator_new(kind, m, places));
    mutator_count_born(kind, m, 1, places * sizeof(alab_value));
    uint64_t step = (uint64_t)(settings->share * 0x1p32), due = 0, kept = 0, mismatches = 0;
    for (uint64_t i = 0, place = 0; i < settings->objects; i++) {
        alab_value node = mutator_new(kind, m, NODE_SLOTS);
        mutator_initialize(kind, node, NODE_SERIAL, alab_integer((int64_t)kept));
        due += step;
        if (due >> 32 == 0) {
            mutator_free(kind, m, node, NODE_BYTES);
            continue;
        }
        due &= UINT32_MAX;
        alab_value oldest = mutator_get(kind, mutator_read(kind, ring), place);
        if (oldest) {
            mismatches +=
                mutator_get(kind, oldest, NODE_SERIAL) != alab_integer((int64_t)(kept - places));
            mutator_free(kind, m, oldest, NODE_BYTES);
        }
        mutator_set(kind, m, mutator_read(kind, ring), place, node);
        place = place + 1 == places ? 0 : place + 1;
        kept++;
    }
    uint64_t left = kept < places ? kept : places;
    mutator_count_born(kind, m, settings->objects, (left + 1) * NODE_BYTES);
    mutator_count_dead(kind, m, settings->objects - left, NODE_BYTES);
    mutator_expect(m, mismatches, 0, "the number of survivors that changed");
    mutator_end(m);
}

static void run_survival(struct run *run, const void *settings) {
    struct mutator m;
    mutator_begin(&m, run);
    allocate_all(m.kind, &m, settings);
}

static const struct alab_option options[] = {
    {"objects", ALAB_OPTION_COUNT, offsetof(struct settings, objects), "30m",
     "to allocate, of three slots each", NULL, 1, 1e15},
    {"share", ALAB_OPTION_REAL, offsetof(struct settings, share), "2%",
     "of the objects that outlive their allocation", NULL, 0, 1},
    {"lifetime", ALAB_OPTION_BYTES, offsetof(struct settings, lifetime_bytes), "4m",
     "how long those live, in bytes allocated on the managed heap", NULL, 32, 0x1p36},
    {0},
};

const struct workload survival_workload = {
    {"survival", "small objects, of which a set share survives one nursery's worth of allocation",
     options},
    WORKLOAD_TAKES_COLLECTORS,
    run_survival,
};
