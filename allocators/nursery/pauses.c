/* The lengths of the semispace's collections, in a histogram with eight buckets to a doubling. */
#include "allocators/nursery/nursery.h"

#include <time.h>

enum { STEP_BITS = 3, STEPS = 1 << STEP_BITS };

uint64_t alab_nursery_now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static size_t bucket_of(uint64_t length_ns) {
    size_t shift = 63 - __builtin_clzll(length_ns | STEPS) - STEP_BITS;
    return alab_min(shift * STEPS + (length_ns >> shift), NURSERY_PAUSE_BUCKETS - 1);
}

static uint64_t middle_of(size_t bucket) {
    if (bucket < STEPS) return bucket;
    uint64_t width = (uint64_t)1 << (bucket / STEPS - 1);
    return (STEPS + bucket % STEPS) * width + width / 2;
}

void alab_nursery_add_pause(struct nursery_young *young, uint64_t length_ns) {
    young->pause_count++;
    young->pause_total_ns += length_ns;
    young->pause_max_ns = alab_max(young->pause_max_ns, length_ns);
    young->pause_histogram[bucket_of(length_ns)]++;
}

static ALAB_READS_STALE uint64_t percentile(const struct nursery_young *young, uint64_t percent) {
    uint64_t seen = 0;
    for (size_t bucket = 0; bucket < NURSERY_PAUSE_BUCKETS; bucket++) {
        seen += young->pause_histogram[bucket];
        if (100 * seen >= percent * young->pause_count)
            return alab_min(middle_of(bucket), young->pause_max_ns);
    }
    return young->pause_max_ns;
}

ALAB_READS_STALE void alab_nursery_add_pause_counters(const struct nursery_young *young,
                                                      struct alab_statistics *statistics) {
    alab_add_counter(statistics, "pause_count", young->pause_count);
    alab_add_counter(statistics, "pause_total_ns", young->pause_total_ns);
    if (!young->pause_count) return;
    alab_add_counter(statistics, "pause_p50_ns", percentile(young, 50));
    alab_add_counter(statistics, "pause_p99_ns", percentile(young, 99));
    alab_add_counter(statistics, "pause_max_ns", young->pause_max_ns);
}
