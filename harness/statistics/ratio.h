/* Typical times, and ratios of them with 95% intervals.
 *
 * Noise only ever adds time, so the typical time is the geometric mean of the faster runs: a mean
 * of logarithms, trimmed on one side. Its standard error comes from the winsorised values, as in
 * Yuen's test. docs/method.md has the self-comparisons that chose this. */
#ifndef HARNESS_STATISTICS_RATIO_H
#define HARNESS_STATISTICS_RATIO_H

#include <stdbool.h>
#include <stddef.h>

#define RATIO_CONFIDENCE 0.95

extern const char ratio_method[]; /* a sentence, for results */

/* All values are positive, and count > 0. */
struct samples {
    double *values;
    size_t count;
};

/* `freedom` is 0 when the variance is unknown, as from a single round. */
struct log_ratio {
    double value, variance, freedom;
};

/* `low` and `high` are NAN when there is no interval. */
struct interval {
    double estimate, low, high;
};

double typical_of(struct samples samples);
double median_of(struct samples samples);

/* a over b, where the two values at each position come from one round. */
struct log_ratio ratio_of_rounds(struct samples a, struct samples b);
/* a over b, from unrelated runs. */
struct log_ratio ratio_of_unrelated(struct samples a, struct samples b);
/* The geometric mean of independent ratios. */
struct log_ratio ratio_mean(const struct log_ratio *ratios, size_t count);
/* a over b, for independent ratios. */
struct log_ratio ratio_quotient(struct log_ratio a, struct log_ratio b);

struct interval ratio_interval(struct log_ratio ratio);
/* The same at another confidence, such as 0.99. */
struct interval ratio_interval_at(struct log_ratio ratio, double confidence);

static inline bool interval_excludes_one(struct interval interval) {
    return interval.low > 1 || interval.high < 1;
}

#endif
