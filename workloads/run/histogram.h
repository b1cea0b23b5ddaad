/* A histogram of durations: exact below 64, and with 32 buckets to each doubling above that, so a
 * percentile is off by at most 1.6%. */
#ifndef WORKLOADS_RUN_HISTOGRAM_H
#define WORKLOADS_RUN_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

enum {
    HISTOGRAM_PRECISION_BITS = 5,
    HISTOGRAM_RANGE_BITS = 44,
    HISTOGRAM_BUCKETS = (HISTOGRAM_RANGE_BITS - HISTOGRAM_PRECISION_BITS + 1)
                        << HISTOGRAM_PRECISION_BITS,
};

/* count == the sum of the buckets. Starts zeroed. */
struct histogram {
    uint64_t count, maximum;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

static inline size_t histogram_bucket_of(uint64_t value) {
    if (value >> HISTOGRAM_RANGE_BITS) return HISTOGRAM_BUCKETS - 1;
    int top_bit = 63 - __builtin_clzll(value | 1 << HISTOGRAM_PRECISION_BITS);
    int shift = top_bit - HISTOGRAM_PRECISION_BITS;
    return ((size_t)shift << HISTOGRAM_PRECISION_BITS) + (value >> shift);
}

static inline void histogram_add(struct histogram *histogram, uint64_t value) {
    histogram->buckets[histogram_bucket_of(value)]++;
    histogram->count++;
    if (value > histogram->maximum) histogram->maximum = value;
}

/* The least value in `bucket`. HISTOGRAM_BUCKETS gives the end of the last. */
uint64_t histogram_bucket_start(size_t bucket);
void histogram_merge(struct histogram *into, const struct histogram *from);
/* The least value that at least `fraction` of the samples do not exceed. Needs count > 0. */
double histogram_percentile(const struct histogram *histogram, double fraction);

#endif
