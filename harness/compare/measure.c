/* The passes over one workload, in shuffled rounds with a fresh worker for each run. */
#include "harness/compare/row.h"

#include "harness/process/interrupt.h"
#include "workloads/system/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LEAST_ROUNDS = 5,           /* even past the budget */
    LEAST_ROUNDS_FOR_STOP = 12, /* fewer can agree closely by luck */
    MOST_ROUNDS = 300,
};

struct worker_request measurement_request(const struct measurement *measurement,
                                          const struct row *row, enum run_pass pass,
                                          struct run_method *method) {
    static const enum job_kind jobs[] = {
        [SOURCE_TRACE] = JOB_REPLAY, [SOURCE_BUILT_IN] = JOB_BUILT_IN, [SOURCE_LIVE] = JOB_COMMAND};
    const struct comparison *comparison = measurement->comparison;
    const struct compared_workload *workload = measurement->workload;
    bool is_paced = pass == PASS_MEMORY && workload->is_paced; /* side by side, and so unpinned */
    struct worker_limits limits = comparison->settings.limits;
    if (is_paced) limits.time_ns += workload->totals.duration_ns;
    *method =
        (struct run_method){pass, comparison->settings.touch, .bare_bytes = comparison->bare_bytes,
                            .cpu_count = is_paced ? 0 : comparison->machine.cpu_count};
    const struct cpu_claim *claim = &measurement->disturbance.claim; /* zeroed for a single run */
    memcpy(method->cpus, claim->cpu_count ? claim->cpus : comparison->machine.cpus,
           sizeof method->cpus);
    cache_set_events(&comparison->cache, method);
    bool in_step = pass == PASS_MEMORY && workload->memory_input_fd >= 0;
    return (struct worker_request){
        .allocator =
            workload->kind == SOURCE_LIVE ? &row->allocator->as_malloc : &row->allocator->choice,
        .kind = jobs[workload->kind],
        .workload_spec = workload->built_in ? workload->source : NULL,
        .method = method,
        .input_fd = in_step ? workload->memory_input_fd : workload->input_fd,
        .may_move = comparison->has_mover,
        .huge_pages_off = workload_lacks_huge_pages(comparison, workload),
        .cpus_shown = workload_cpus(comparison, workload),
        .limits = limits,
        .program = workload->program,
        .program_input = workload->program_input,
        .expected_status = workload->expected_status,
    };
}

size_t measurement_rows_in(const struct measurement *measurement, enum run_pass pass) {
    bool counts_misses = pass == PASS_CACHE_COUNTED || pass == PASS_CACHE_SIMULATED;
    return measurement->row_count +
           (counts_misses && measurement->loop_row == &measurement->rows[measurement->row_count]);
}

void measurement_show_progress(struct measurement *measurement, double done, const char *doing) {
    struct comparison *comparison = measurement->comparison;
    double of_workload = (measurement->weight_done + measurement->weight_now * fmin(done, 1)) /
                         measurement->weight_total;
    progress_show(&comparison->progress,
                  ((double)comparison->workloads_done + of_workload) /
                      (double)comparison->workloads_due,
                  "%s: %s", measurement->workload->name, doing);
}

static void run_once(struct measurement *measurement, struct row *row, enum run_pass pass) {
    struct run_method method;
    struct worker_request request = measurement_request(measurement, row, pass, &method);
    struct worker worker;
    worker_run(&worker, &request);
    row_absorb(measurement, row, pass, &worker.job->outcome);
    worker_dispose(&worker);
}

/* A live command is not pinned. The first run of a workload tells how many threads it has. */
uint32_t measurement_pinned_threads(const struct measurement *measurement) {
    if (measurement->workload->kind == SOURCE_LIVE) return 0;
    return measurement->threads ? measurement->threads : 1;
}

static void run_watched(struct measurement *measurement, struct row *row, enum run_pass pass) {
    disturbance_begin_run(&measurement->disturbance, measurement_pinned_threads(measurement));
    if (measurement->workload->kind == SOURCE_LIVE)
        live_run_once(measurement, row, pass);
    else
        run_once(measurement, row, pass);
    if (pass == PASS_TIME || pass == PASS_LATENCY)
        disturbance_end_run(&measurement->disturbance, measurement_pinned_threads(measurement));
}

static void stay_idle(uint64_t length_ns) {
    enum { NAP_US = 10000 };
    for (uint64_t start_ns = clock_now_ns();
         clock_now_ns() - start_ns < length_ns && !interrupt_signal();)
        usleep(NAP_US);
}

/* Runs every row that is still standing, in a new order. False if none ran, or if interrupted.
 * `done` and `step` are the shares of the pass that lie before and in this round. */
static bool run_round(struct measurement *measurement, enum run_pass pass, double done,
                      double step) {
    static const char *const doings[] = {"timing", "measuring memory", "measuring latency",
                                         "counting cache misses", [PASS_VERIFY] = "verifying"};
    size_t row_count = measurement_rows_in(measurement, pass);
    size_t *order = memory_zeroed(row_count, sizeof *order), count = 0;
    for (size_t i = 0; i < row_count; i++) {
        const struct row *row = &measurement->rows[i];
        if (!row_is_in_pass(row, pass)) continue;
        if (pass == PASS_VERIFY && row->allocator->choice.kind == ALLOCATOR_NULL) continue;
        size_t place = random_below(&measurement->comparison->shuffler, ++count);
        order[count - 1] = order[place];
        order[place] = i;
    }
    for (size_t i = 0; i < count && !interrupt_signal(); i++) {
        measurement_show_progress(measurement, done + step * (double)i / (double)count,
                                  doings[pass]);
        if (pass == PASS_TIME) stay_idle(measurement->comparison->settings.idle_ns);
        if (interrupt_signal()) break;
        run_watched(measurement, &measurement->rows[order[i]], pass);
    }
    free(order);
    return count > 0 && !interrupt_signal();
}

static bool is_within(const struct measurement *measurement, struct log_ratio ratio) {
    struct interval interval = ratio_interval(ratio);
    return interval.high / interval.estimate - 1 <= measurement->comparison->settings.precision;
}

static bool is_precise(const struct measurement *measurement) {
    struct samples first = {0};
    size_t count = 0;
    for (size_t i = 0; i < measurement->row_count; i++) {
        const struct row *row = &measurement->rows[i];
        if (!row_is_in_pass(row, PASS_TIME) || row->allocator->choice.kind == ALLOCATOR_NULL)
            continue;
        struct samples times = {row->scores.count ? row->scores.items : row->times_ns.items,
                                measurement->rounds};
        if (count++ == 0) first = times;
        if (!is_within(measurement, ratio_of_rounds(times, first))) return false;
    }
    /* With one allocator there is no ratio, so its own spread is what counts. */
    return count != 1 || is_within(measurement, ratio_of_unrelated(first, first));
}

static void measure_time(struct measurement *measurement) {
    const struct compare_settings *settings = &measurement->comparison->settings;
    uint64_t start_ns = clock_now_ns();
    double least_rounds = (double)live_least_rounds(measurement->workload, LEAST_ROUNDS);
    double expected_rounds = settings->runs ? (double)settings->runs : MOST_ROUNDS;
    while (run_round(measurement, PASS_TIME, (double)measurement->rounds / expected_rounds,
                     1 / expected_rounds)) {
        double rounds = (double)++measurement->rounds,
               spent_ns = (double)(clock_now_ns() - start_ns);
        if (!settings->runs)
            expected_rounds = fmin(
                fmax((double)settings->budget_ns / spent_ns * rounds, least_rounds), MOST_ROUNDS);
        if (rounds >= expected_rounds) break;
        if (!settings->runs && rounds >= LEAST_ROUNDS_FOR_STOP && is_precise(measurement)) break;
    }
}

static void repeat_pass(struct measurement *measurement, enum run_pass pass, uint64_t repeats) {
    double step = 1 / (double)repeats;
    for (uint64_t i = 0; i < repeats && run_round(measurement, pass, (double)i * step, step); i++)
        continue;
}

struct planned_pass {
    enum run_pass pass;
    bool wanted;
    double weight; /* a rough share of the time */
};

static void run_passes(struct measurement *measurement) {
    const struct compare_settings *settings = &measurement->comparison->settings;
    const bool *wants = settings->wants;
    bool live = measurement->workload->kind == SOURCE_LIVE;
    const struct cache_method *cache = &measurement->comparison->cache;
    bool wants_misses = wants[METRIC_CACHE] && !live;
    double repeats = (double)settings->repeats;
    /* Timing has the weight 20, and takes about its budget. */
    double paced_weight = measurement->workload->is_paced
                              ? 20 * (double)measurement->workload->totals.duration_ns /
                                    fmax((double)settings->budget_ns, 1e9)
                              : 0;
    const struct planned_pass passes[] = {
        {PASS_VERIFY, settings->verify && measurement->workload->kind == SOURCE_TRACE, 5},
        {PASS_TIME, wants[METRIC_TIME], settings->runs ? (double)settings->runs : 20},
        {PASS_MEMORY, wants[METRIC_MEMORY] && !live_timing_measures_memory(measurement),
         2 * repeats + paced_weight},
        {PASS_LATENCY, wants[METRIC_LATENCY] && !live, 3 * repeats},
        {PASS_CACHE_COUNTED, wants_misses && cache_method_uses(cache, MISSES_COUNTED), repeats},
        {PASS_CACHE_SIMULATED, wants_misses && cache_method_uses(cache, MISSES_SIMULATED), 20},
    };
    if (live) live_announce(measurement, live_least_rounds(measurement->workload, LEAST_ROUNDS));
    for (size_t i = 0; i < COUNT_OF(passes); i++)
        measurement->weight_total += passes[i].wanted ? passes[i].weight : 0;
    for (size_t i = 0; i < COUNT_OF(passes) && !interrupt_signal(); i++) {
        if (!passes[i].wanted) continue;
        measurement->weight_now = passes[i].weight;
        if (passes[i].pass == PASS_TIME)
            measure_time(measurement);
        else if (passes[i].pass == PASS_MEMORY && measurement->workload->kind == SOURCE_TRACE)
            measurement_replay_for_memory(measurement);
        else if (passes[i].pass == PASS_CACHE_SIMULATED)
            measurement_simulate_caches(measurement);
        else
            repeat_pass(measurement, passes[i].pass,
                        passes[i].pass == PASS_VERIFY ? 1 : settings->repeats);
        cpu_claim_take(&measurement->disturbance.claim, 0);
        measurement->weight_done += passes[i].weight;
    }
}

static void start_row(struct row *row, const struct compared_allocator *allocator,
                      const struct compared_workload *workload,
                      const struct alab_error *workload_failure) {
    *row = (struct row){allocator, OUTCOME_OK};
    enum allocator_kind kind = allocator->choice.kind;
    struct alab_error why_not;
    if (*allocator->identity.borrowed)
        row_note(row, "The library leaves %s to glibc.", allocator->identity.borrowed);
    if (workload_failure->kind)
        row_stop(row, OUTCOME_FAILED, "%s", workload_failure->message);
    else if (allocator->failure.kind)
        row_stop(row, OUTCOME_FAILED, "%s", allocator->failure.message);
    else if (kind == ALLOCATOR_NULL && workload->kind != SOURCE_TRACE)
        row_stop(row, OUTCOME_UNSUPPORTED,
                 "null hands out no real blocks, so it only replays traces");
    else if (kind == ALLOCATOR_COLLECTOR &&
             !(workload->built_in && workload->built_in->flags & WORKLOAD_TAKES_COLLECTORS))
        row_stop(row, OUTCOME_UNSUPPORTED, "a collector needs a workload made of objects");
    else if (workload->kind == SOURCE_LIVE && !workload_can_run_live(workload, &why_not))
        row_stop(row, OUTCOME_UNSUPPORTED, "%s", why_not.message);
}

/* There is none if no other row would be compared with it. */
static void choose_loop_row(struct measurement *measurement) {
    struct row *rows = measurement->rows, *extra = &rows[measurement->row_count];
    for (struct row *row = rows; row < extra; row++) {
        if (row->status != OUTCOME_OK) continue;
        if (row->allocator->choice.kind == ALLOCATOR_NULL) measurement->loop_row = row;
        if (!measurement->loop_row) measurement->loop_row = extra;
    }
    measurement->loop_allocator.choice = null_choice;
    *extra = (struct row){&measurement->loop_allocator, OUTCOME_OK};
}

static void put_recording(json_t *about, const struct measurement *measurement) {
    json_t *recording = recorded_process_describe(&measurement->workload->recorded);
    const struct row *row = measurement->recorded_row;
    if (!recording) return;
    if (row && !row_is_in_pass(row, PASS_MEMORY))
        json_put_text(recording, "replay_failure",
                      row->failures[PASS_MEMORY] ? row->failures[PASS_MEMORY] : row->cause.message);
    else if (row && row->memory_runs.count)
        json_object_set_new(recording, "replay", row_describe_memory(measurement->workload, row));
    json_object_set_new(about, "recording", recording);
}

static void put_loop_misses(json_t *about, const struct measurement *measurement) {
    const struct row *loop = measurement->loop_row;
    if (!loop || loop->status != OUTCOME_OK) return;
    json_t *misses = row_describe_misses(loop);
    if (json_object_size(misses)) json_object_set(about, "loop_misses", misses);
    json_decref(misses);
    for (enum run_pass pass = PASS_CACHE_COUNTED; pass <= PASS_CACHE_SIMULATED; pass++)
        if (loop->failures[pass])
            json_array_append_new(json_object_get(about, "warnings"),
                                  json_string("Misses per operation are left out, as the run that "
                                              "tells the replay loop's own failed."));
}

static void add_row_to_results(struct measurement *measurement, struct row *row, json_t *results) {
    row_conclude(measurement, row);
    bool was_interrupted = row->status == OUTCOME_OK && !row_has_figures(measurement, row);
    if (was_interrupted) row_stop(row, OUTCOME_FAILED, "interrupted before it was measured");
    json_t *about = row_describe(measurement, row);
    if (row_has_failure(about) && !was_interrupted && !row->allocator->failure.kind)
        terminal_note("error: %s on %s: %s", measurement->workload->name, row->allocator->label,
                      json_text_at(about, "cause"));
    json_array_append_new(json_object_get(results, "rows"), about);
}

static void add_to_results(struct measurement *measurement, json_t *results) {
    const struct compared_workload *workload = measurement->workload;
    json_t *about = workload_describe(workload);
    if (measurement->operations)
        json_put_integer(about, "operations", (json_int_t)measurement->operations);
    if (workload->kind == SOURCE_BUILT_IN && measurement->threads)
        json_put_integer(about, "threads", measurement->threads);
    if (measurement->rounds) json_put_integer(about, "rounds", (json_int_t)measurement->rounds);
    if (workload->kind != SOURCE_LIVE)
        json_put_integer(about, "cpus", workload_cpus(measurement->comparison, workload));
    if (workload_follows_small_pages(&measurement->comparison->settings, workload))
        json_object_set_new(about, "huge_pages_off", json_true());
    put_recording(about, measurement);
    put_loop_misses(about, measurement);
    disturbance_describe(&measurement->disturbance, about);
    if (interrupt_signal()) json_object_set_new(about, "interrupted", json_true());
    json_array_append_new(json_object_get(results, "workloads"), about);
    for (size_t i = 0; i < measurement->row_count; i++)
        add_row_to_results(measurement, &measurement->rows[i], results);
}

static bool has_anything_to_keep(const struct measurement *measurement) {
    for (size_t i = 0; i < measurement->row_count; i++)
        if (row_has_figures(measurement, &measurement->rows[i])) return true;
    return !interrupt_signal();
}

void workload_measure(struct comparison *comparison, struct compared_workload *workload,
                      json_t *results) {
    struct measurement measurement = {comparison, workload,
                                      .row_count = comparison->allocators.count,
                                      .disturbance.limits = &comparison->machine.limits};
    measurement.rows = memory_zeroed(measurement.row_count + 1, sizeof *measurement.rows);
    cpu_claim_open(&measurement.disturbance.claim, &comparison->machine);
    struct alab_error failure = {0};
    if (workload_open_inputs(comparison, workload, &failure)) failure.kind = ALAB_ERROR_NONE;
    measurement.operations = workload->totals.operations;
    for (size_t i = 0; i < workload->warnings.count; i++)
        terminal_warn("%s: %s", workload->name, workload->warnings.items[i]);
    for (size_t i = 0; i < measurement.row_count; i++)
        start_row(&measurement.rows[i], &comparison->allocators.items[i], workload, &failure);
    if (workload->kind == SOURCE_TRACE) choose_loop_row(&measurement);

    if (workload->kind == SOURCE_PROCESSES)
        measurement_replay_processes(&measurement);
    else
        run_passes(&measurement);
    workload_close_inputs(workload);
    cpu_claim_close(&measurement.disturbance.claim);

    if (has_anything_to_keep(&measurement)) add_to_results(&measurement, results);
    for (size_t i = 0; i <= measurement.row_count; i++) row_free(&measurement.rows[i]);
    free(measurement.rows);
    row_free(&measurement.extra_row);
    compared_allocator_free(&measurement.extra_allocator);
}
