#include "workloads/run/histogram.h"

uint64_t histogram_bucket_start(size_t bucket) {
    size_t row = bucket >> HISTOGRAM_PRECISION_BITS;
    size_t shift = row ? row - 1 : 0;
    return (uint64_t)(bucket - (shift << HISTOGRAM_PRECISION_BITS)) << shift;
}

void histogram_merge(struct histogram *into, const struct histogram *from) {
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) into->buckets[i] += from->buckets[i];
    into->count += from->count;
    if (from->maximum > into->maximum) into->maximum = from->maximum;
}

double histogram_percentile(const struct histogram *histogram, double fraction) {
    /* The allowance keeps 0.999 x 1000 from landing just above 999. */
    double rank = fraction * (double)histogram->count - 1e-6;
    size_t bucket = 0;
    uint64_t seen = histogram->buckets[0];
    while (!seen || (double)seen < rank) seen += histogram->buckets[++bucket];
    uint64_t first = histogram_bucket_start(bucket), last = histogram_bucket_start(bucket + 1) - 1;
    if (last > histogram->maximum) last = histogram->maximum;
    return (double)(first + last) / 2;
}
