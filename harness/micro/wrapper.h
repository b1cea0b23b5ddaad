/* google-benchmark for C. It is a module that `micro` loads, so no other command pays for the C++
 * library. Benchmarks time themselves; google-benchmark chooses the counts and the order, and
 * reports. */
#ifndef HARNESS_MICRO_WRAPPER_H
#define HARNESS_MICRO_WRAPPER_H

#include <alloclab/error.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct wrapper_sample {
    double real_seconds, cpu_seconds; /* for all the iterations */
    char text[1024];                  /* a label, or the cause of a failure; may be empty */
};

struct wrapper_benchmark {
    const char *name;
    uint64_t batch; /* iterations are asked for in multiples of this */
    bool (*measure)(void *context, uint64_t iterations, struct wrapper_sample *sample);
    void *context;
};

/* For the head of the report. */
struct wrapper_fact {
    const char *key, *value;
};

struct wrapper_suite {
    const struct wrapper_benchmark *benchmarks;
    const struct wrapper_fact *facts;
    size_t benchmark_count, fact_count;
    char *const *flags; /* google-benchmark's */
    size_t flag_count;
};

/* Fails on bad flags and on output that cannot be written; a failed benchmark is only reported. */
typedef bool wrapper_entry(const struct wrapper_suite *suite, struct alab_error *error);
ALAB_API wrapper_entry wrapper_run;

#ifdef __cplusplus
}
#endif
#endif
