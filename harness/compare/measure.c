/* The passes over one trial, in shuffled rounds with a fresh worker for each run. */
#include "harness/compare/row.h"

#include "harness/support/interrupt.h"
#include "workloads/support/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LEAST_ROUNDS = 5,           /* even past the budget */
    LEAST_ROUNDS_FOR_STOP = 12, /* fewer can agree closely by luck */
    MOST_ROUNDS = 300,
};

struct worker_request match_request(const struct match *match, const struct row *row,
                                    enum run_pass pass, struct run_method *method) {
    static const enum job_kind jobs[] = {
        [TRIAL_TRACE] = JOB_REPLAY, [TRIAL_BUILT_IN] = JOB_BUILT_IN, [TRIAL_LIVE] = JOB_COMMAND};
    const struct comparison *comparison = match->comparison;
    const struct trial *trial = match->trial;
    *method = (struct run_method){pass, comparison->settings.touch,
                                  .cpu_count = comparison->machine.cpu_count};
    memcpy(method->cpus, comparison->machine.cpus, sizeof method->cpus);
    cache_set_events(method);
    bool in_step = pass == PASS_MEMORY && trial->memory_input_fd >= 0;
    return (struct worker_request){
        .allocator =
            trial->kind == TRIAL_LIVE ? &row->contender->as_malloc : &row->contender->choice,
        .kind = jobs[trial->kind],
        .workload_spec = trial->workload ? trial->source : NULL,
        .method = method,
        .input_fd = in_step ? trial->memory_input_fd : trial->input_fd,
        .may_move = comparison->has_mover,
        .huge_pages_off = comparison->settings.huge_pages == HUGE_PAGES_OFF,
        .limits = comparison->settings.limits,
        .program = trial->program,
        .program_input = trial->program_input,
        .expected_status = trial->expected_status,
    };
}

void match_show_progress(struct match *match, double done, const char *doing) {
    struct comparison *comparison = match->comparison;
    double of_trial =
        (match->weight_done + match->weight_now * fmin(done, 1)) / match->weight_total;
    progress_show(&comparison->progress,
                  ((double)comparison->trials_done + of_trial) / (double)comparison->trials_due,
                  "%s: %s", match->trial->name, doing);
}

static void run_once(struct match *match, struct row *row, enum run_pass pass) {
    struct run_method method;
    struct worker_request request = match_request(match, row, pass, &method);
    struct worker worker;
    worker_run(&worker, &request);
    bool succeeded = row_absorb(match, row, pass, &worker.job->outcome);
    /* A live run gives its peak RSS along with its time. */
    if (succeeded && pass == PASS_TIME && match->trial->kind == TRIAL_LIVE &&
        match->comparison->settings.wants[METRIC_MEMORY])
        row_absorb(match, row, PASS_MEMORY, &worker.job->outcome);
    worker_dispose(&worker);
}

static void stay_idle(uint64_t length_ns) {
    enum { NAP_US = 10000 };
    for (uint64_t start_ns = clock_now_ns();
         clock_now_ns() - start_ns < length_ns && !interrupt_signal();)
        usleep(NAP_US);
}

/* Runs every row that is still standing, in a new order. False if none ran, or if interrupted.
 * `done` and `step` are the shares of the pass that lie before and in this round. */
static bool run_round(struct match *match, enum run_pass pass, double done, double step) {
    static const char *const doings[] = {"timing", "measuring memory", "measuring latency",
                                         "counting cache misses", [PASS_VERIFY] = "verifying"};
    size_t *order = memory_zeroed(match->row_count, sizeof *order), count = 0;
    for (size_t i = 0; i < match->row_count; i++) {
        const struct row *row = &match->rows[i];
        if (row->status != OUTCOME_OK) continue;
        if (pass == PASS_VERIFY && row->contender->choice.kind == ALLOCATOR_NULL) continue;
        size_t place = random_below(&match->comparison->shuffler, ++count);
        order[count - 1] = order[place];
        order[place] = i;
    }
    for (size_t i = 0; i < count && !interrupt_signal(); i++) {
        match_show_progress(match, done + step * (double)i / (double)count, doings[pass]);
        if (pass == PASS_TIME) stay_idle(match->comparison->settings.idle_ns);
        if (!interrupt_signal()) run_once(match, &match->rows[order[i]], pass);
    }
    free(order);
    return count > 0 && !interrupt_signal();
}

static bool is_within(const struct match *match, struct log_ratio ratio) {
    struct interval interval = ratio_interval(ratio);
    return interval.high / interval.estimate - 1 <= match->comparison->settings.precision;
}

static bool is_precise(const struct match *match) {
    struct samples first = {0};
    size_t count = 0;
    for (size_t i = 0; i < match->row_count; i++) {
        const struct row *row = &match->rows[i];
        if (row->status != OUTCOME_OK || row->contender->choice.kind == ALLOCATOR_NULL) continue;
        struct samples times = {row->times_ns.items, match->rounds};
        if (count++ == 0) first = times;
        if (!is_within(match, ratio_of_rounds(times, first))) return false;
    }
    /* With one allocator there is no ratio, so its own spread is what counts. */
    return count != 1 || is_within(match, ratio_of_unrelated(first, first));
}

static void measure_time(struct match *match) {
    const struct compare_settings *settings = &match->comparison->settings;
    uint64_t start_ns = clock_now_ns();
    double expected_rounds = settings->runs ? (double)settings->runs : MOST_ROUNDS;
    while (
        run_round(match, PASS_TIME, (double)match->rounds / expected_rounds, 1 / expected_rounds)) {
        double rounds = (double)++match->rounds, spent_ns = (double)(clock_now_ns() - start_ns);
        if (!settings->runs)
            expected_rounds = fmin(
                fmax((double)settings->budget_ns / spent_ns * rounds, LEAST_ROUNDS), MOST_ROUNDS);
        if (rounds >= expected_rounds) break;
        if (!settings->runs && rounds >= LEAST_ROUNDS_FOR_STOP && is_precise(match)) break;
    }
}

static void repeat_pass(struct match *match, enum run_pass pass, uint64_t repeats) {
    double step = 1 / (double)repeats;
    for (uint64_t i = 0; i < repeats && run_round(match, pass, (double)i * step, step); i++)
        continue;
}

struct planned_pass {
    enum run_pass pass;
    bool wanted;
    double weight; /* a rough share of the time */
};

static void run_passes(struct match *match) {
    const struct compare_settings *settings = &match->comparison->settings;
    const bool *wants = settings->wants;
    bool live = match->trial->kind == TRIAL_LIVE;
    bool simulated = match->comparison->cache.source == CACHE_SIMULATED;
    double repeats = (double)settings->repeats;
    const struct planned_pass passes[] = {
        {PASS_VERIFY, settings->verify && match->trial->kind == TRIAL_TRACE, 5},
        {PASS_TIME, wants[METRIC_TIME], settings->runs ? (double)settings->runs : 20},
        {PASS_MEMORY, wants[METRIC_MEMORY] && !(live && wants[METRIC_TIME]), 2 * repeats},
        {PASS_LATENCY, wants[METRIC_LATENCY] && !live, 3 * repeats},
        {PASS_CACHE_COUNTED, wants[METRIC_CACHE] && !live && !simulated, repeats},
        {PASS_CACHE_SIMULATED, wants[METRIC_CACHE] && !live && simulated, 20},
    };
    for (size_t i = 0; i < COUNT_OF(passes); i++)
        match->weight_total += passes[i].wanted ? passes[i].weight : 0;
    for (size_t i = 0; i < COUNT_OF(passes) && !interrupt_signal(); i++) {
        if (!passes[i].wanted) continue;
        match->weight_now = passes[i].weight;
        if (passes[i].pass == PASS_TIME)
            measure_time(match);
        else if (passes[i].pass == PASS_CACHE_SIMULATED)
            match_simulate_caches(match);
        else
            repeat_pass(match, passes[i].pass,
                        passes[i].pass == PASS_VERIFY ? 1 : settings->repeats);
        match->weight_done += passes[i].weight;
    }
}

static void start_row(struct row *row, const struct contender *contender, const struct trial *trial,
                      const struct alab_error *trial_failure) {
    *row = (struct row){contender, OUTCOME_OK};
    enum allocator_kind kind = contender->choice.kind;
    struct alab_error why_not;
    if (*contender->identity.borrowed)
        row_note(row, "The library leaves %s to glibc.", contender->identity.borrowed);
    if (trial_failure->kind)
        row_stop(row, OUTCOME_FAILED, "%s", trial_failure->message);
    else if (contender->failure.kind)
        row_stop(row, OUTCOME_FAILED, "%s", contender->failure.message);
    else if (kind == ALLOCATOR_NULL && trial->kind != TRIAL_TRACE)
        row_stop(row, OUTCOME_UNSUPPORTED,
                 "null hands out no real blocks, so it only replays traces");
    else if (kind == ALLOCATOR_COLLECTOR &&
             !(trial->workload && trial->workload->flags & WORKLOAD_TAKES_COLLECTORS))
        row_stop(row, OUTCOME_UNSUPPORTED, "a collector needs a workload made of objects");
    else if (trial->kind == TRIAL_LIVE && !trial_can_run_live(trial, contender, &why_not))
        row_stop(row, OUTCOME_UNSUPPORTED, "%s", why_not.message);
}

static int64_t head_start_bytes(const struct row *row) {
    return row->memory_runs.count ? row->memory_runs.items[0].memory.baseline_anonymous_bytes : -1;
}

/* RSS is growth over the baseline, so memory that an allocator takes as it starts is not in it. */
static void note_head_starts(struct match *match) {
    int64_t least = INT64_MAX;
    for (size_t i = 0; i < match->row_count; i++) {
        int64_t bytes = head_start_bytes(&match->rows[i]);
        if (bytes > 0 && bytes < least) least = bytes;
    }
    for (size_t i = 0; i < match->row_count; i++) {
        int64_t bytes = head_start_bytes(&match->rows[i]);
        if (bytes > 0 && bytes - least >= RESULTS_NOTABLE_HEAD_START_BYTES)
            row_note(&match->rows[i],
                     "Before the run it already held about %.0f MiB more than the smallest "
                     "allocator; its RSS figures leave that out.",
                     (double)(bytes - least) / (1024 * 1024));
    }
}

static bool has_figures(const struct match *match, const struct row *row) {
    return match->rounds || row->memory_runs.count || row->latency || row->l1d_misses.count;
}

static void add_to_results(struct match *match, json_t *results) {
    const struct trial *trial = match->trial;
    json_t *about = trial_describe(trial);
    if (match->operations) json_put_integer(about, "operations", (json_int_t)match->operations);
    if (trial->kind == TRIAL_BUILT_IN && match->threads)
        json_put_integer(about, "threads", match->threads);
    if (match->rounds) json_put_integer(about, "rounds", (json_int_t)match->rounds);
    if (interrupt_signal()) json_object_set_new(about, "interrupted", json_true());
    json_array_append_new(json_object_get(results, "workloads"), about);
    for (size_t i = 0; i < match->row_count; i++) {
        struct row *row = &match->rows[i];
        if (row->status == OUTCOME_OK && !has_figures(match, row))
            row_stop(row, OUTCOME_FAILED, "interrupted before it was measured");
        else if (row->status == OUTCOME_FAILED && !row->contender->failure.kind)
            terminal_note("error: %s on %s: %s", trial->name, row->contender->label,
                          row->cause.message);
        json_array_append_new(json_object_get(results, "rows"), row_describe(match, row));
    }
}

static bool has_anything_to_keep(const struct match *match) {
    for (size_t i = 0; i < match->row_count; i++)
        if (has_figures(match, &match->rows[i])) return true;
    return !interrupt_signal();
}

void trial_measure(struct comparison *comparison, struct trial *trial, json_t *results) {
    struct match match = {comparison, trial, .row_count = comparison->contenders.count};
    match.rows = memory_zeroed(match.row_count, sizeof *match.rows);
    struct alab_error failure = {0};
    if (trial_open(comparison, trial, &failure)) failure.kind = ALAB_ERROR_NONE;
    match.operations = trial->totals.operations;
    for (size_t i = 0; i < trial->warnings.count; i++)
        terminal_warn("%s: %s", trial->name, trial->warnings.items[i]);
    for (size_t i = 0; i < match.row_count; i++)
        start_row(&match.rows[i], &comparison->contenders.items[i], trial, &failure);

    run_passes(&match);
    trial_close(trial);
    note_head_starts(&match);
    if (has_anything_to_keep(&match)) add_to_results(&match, results);
    for (size_t i = 0; i < match.row_count; i++) row_free(&match.rows[i]);
    free(match.rows);
}
