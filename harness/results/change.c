#include "harness/results/change.h"

#include "harness/allocators/peers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Figures without an interval count as changed only past both a share and an amount. */
static const double least_share = 0.02, least_rss_bytes = 256 * 1024, least_misses = 1000;

struct sides {
    const json_t *before, *after;
};

static struct sides rows_of(struct sides results, const char *workload, const char *allocator) {
    return (struct sides){results_row(results.before, workload, allocator),
                          results_row(results.after, workload, allocator)};
}

static bool was_timed_throughout(const json_t *results, const char *allocator) {
    size_t i;
    const json_t *workload;
    json_array_foreach (json_object_get(results, "workloads"), i, workload) {
        if (!json_object_get(results_row(results, json_text_at(workload, "name"), allocator),
                             "time"))
            return false;
    }
    return true;
}

static const char *choose_yardstick(struct sides results) {
    const json_t *later = json_object_get(results.after, "allocators"), *allocator;
    size_t i;
    json_array_foreach (json_object_get(results.before, "allocators"), i, allocator) {
        const char *spec = json_text_at(allocator, "spec");
        const json_t *again = json_find(later, "spec", spec);
        if (json_array_size(later) > 1 && again && peer_named(spec) &&
            !strcmp(json_text_at(allocator, "version"), json_text_at(again, "version")) &&
            was_timed_throughout(results.before, spec) && was_timed_throughout(results.after, spec))
            return spec;
    }
    return NULL;
}

static struct log_ratio plain_time_ratio(struct sides rows) {
    struct samples after = row_time_samples(rows.after), before = row_time_samples(rows.before);
    struct log_ratio ratio = ratio_of_unrelated(after, before);
    free(after.values);
    free(before.values);
    return ratio;
}

static void add_time(struct changes *changes, struct sides results, struct sides rows,
                     struct change change) {
    change.before = row_figure(rows.before, "time", "total_ns");
    change.after = row_figure(rows.after, "time", "total_ns");
    if (isnan(change.before) || isnan(change.after)) return;
    change.metric = CHANGE_TIME;
    change.time = plain_time_ratio(rows);
    change.is_drift = changes->yardstick && !strcmp(changes->yardstick, change.allocator);
    if (changes->yardstick && !change.is_drift) {
        struct sides yardstick = rows_of(results, change.workload, changes->yardstick);
        struct log_ratio before, after;
        if (rows_time_ratio(rows.before, yardstick.before, &before) &&
            rows_time_ratio(rows.after, yardstick.after, &after))
            change.time = ratio_quotient(after, before);
    }
    array_push(&changes->all, change);
}

static void add_figure(struct changes *changes, struct change change, double least, bool overlap) {
    if (isnan(change.before) || isnan(change.after)) return;
    double step = fabs(change.after - change.before);
    change.ratio = (struct interval){fmax(change.after, 1) / fmax(change.before, 1), NAN, NAN};
    change.is_beyond_noise = !overlap && step > least && step > least_share * change.before;
    array_push(&changes->all, change);
}

/* Whether any run of `a` had at least as high a figure as any run of `b`. */
static bool reaches(const json_t *a, const json_t *b) {
    size_t i, j;
    const json_t *left, *right;
    json_array_foreach (a, i, left) {
        json_array_foreach (b, j, right) {
            if (json_number_value(left) >= json_number_value(right)) return true;
        }
    }
    return false;
}

static bool runs_overlap(struct sides rows, const char *section, const char *key) {
    const json_t *before = json_object_get(json_object_get(rows.before, section), key);
    const json_t *after = json_object_get(json_object_get(rows.after, section), key);
    return reaches(before, after) && reaches(after, before);
}

static bool share_cache_method(struct sides results) {
    return json_equal(json_object_get(json_object_get(results.before, "method"), "cache"),
                      json_object_get(json_object_get(results.after, "method"), "cache"));
}

static bool does_other_work(struct sides results, const char *name) {
    double before = json_number_at(
        json_find(json_object_get(results.before, "workloads"), "name", name), "operations");
    double after = json_number_at(
        json_find(json_object_get(results.after, "workloads"), "name", name), "operations");
    return fabs(after - before) > before / 100; /* recording a program again varies a little */
}

static void add_row(struct changes *changes, struct sides results, const json_t *row) {
    struct change change = {json_text_at(row, "workload"), json_text_at(row, "allocator"),
                            CHANGE_STATUS, NAN, NAN};
    struct sides rows = rows_of(results, change.workload, change.allocator);
    change.status_before = rows.before ? json_text_at(rows.before, "status") : "absent";
    change.status_after = rows.after ? json_text_at(rows.after, "status") : "absent";
    if (strcmp(change.status_before, change.status_after) != 0) {
        change.is_beyond_noise = true;
        array_push(&changes->all, change);
        return;
    }
    if (does_other_work(results, change.workload)) return;
    add_time(changes, results, rows, change);
    change.metric = CHANGE_PEAK_RSS;
    change.before = row_figure(rows.before, "memory", "peak_rss_bytes");
    change.after = row_figure(rows.after, "memory", "peak_rss_bytes");
    add_figure(changes, change, least_rss_bytes, runs_overlap(rows, "memory", "peak_rss_samples"));
    change.metric = CHANGE_LL_MISSES;
    change.before = row_figure(rows.before, "cache", "ll_misses");
    change.after = row_figure(rows.after, "cache", "ll_misses");
    if (share_cache_method(results))
        add_figure(changes, change, least_misses, runs_overlap(rows, "cache", "ll_samples"));
}

static void add_mean(struct changes *changes, const char *allocator) {
    ARRAY_OF(struct log_ratio) ratios = {0};
    struct change mean = {NULL, allocator, CHANGE_TIME, NAN, NAN};
    for (size_t i = 0; i < changes->all.count; i++) {
        const struct change *change = &changes->all.items[i];
        if (change->metric != CHANGE_TIME || strcmp(change->allocator, allocator) != 0) continue;
        array_push(&ratios, change->time);
        mean.is_drift = change->is_drift;
    }
    if (ratios.count > 1) {
        mean.time = ratio_mean(ratios.items, ratios.count);
        array_push(&changes->all, mean);
    }
    free(ratios.items);
}

/* Among dozens of 95% intervals some would miss by chance, so each is widened (Bonferroni). */
static void judge_times(struct changes *changes) {
    double tests = 0;
    for (size_t i = 0; i < changes->all.count; i++)
        tests += changes->all.items[i].metric == CHANGE_TIME && !changes->all.items[i].is_drift;
    changes->confidence = 1 - (1 - RATIO_CONFIDENCE) / fmax(tests, 1);
    for (size_t i = 0; i < changes->all.count; i++) {
        struct change *change = &changes->all.items[i];
        if (change->metric != CHANGE_TIME) continue;
        change->ratio = ratio_interval_at(change->time, changes->confidence);
        change->is_beyond_noise = interval_excludes_one(change->ratio);
    }
}

void changes_find(const json_t *before, const json_t *after, bool use_yardstick,
                  struct changes *changes) {
    struct sides results = {before, after};
    *changes = (struct changes){.yardstick = use_yardstick ? choose_yardstick(results) : NULL};
    size_t i;
    const json_t *item;
    json_array_foreach (json_object_get(after, "workloads"), i, item) {
        const char *name = json_text_at(item, "name");
        if (does_other_work(results, name)) array_push(&changes->incomparable, name);
    }
    json_array_foreach (json_object_get(after, "rows"), i, item) {
        add_row(changes, results, item);
    }
    json_array_foreach (json_object_get(before, "rows"), i, item) {
        if (!results_row(after, json_text_at(item, "workload"), json_text_at(item, "allocator")))
            add_row(changes, results, item);
    }
    json_array_foreach (json_object_get(after, "allocators"), i, item) {
        add_mean(changes, json_text_at(item, "spec"));
    }
    judge_times(changes);
}

bool change_is_regression(const struct change *change, double threshold) {
    if (change->metric == CHANGE_STATUS)
        return !strcmp(change->status_after, "failed") ||
               (!strcmp(change->status_before, "ok") &&
                !strcmp(change->status_after, "unsupported"));
    return change->metric != CHANGE_LL_MISSES && change->is_beyond_noise && !change->is_drift &&
           change->ratio.estimate > 1 + threshold;
}

void changes_free(struct changes *changes) {
    free(changes->all.items);
    free(changes->incomparable.items);
}
