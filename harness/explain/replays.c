/* The replays behind the findings. A survey of each allocator finds the moment and the blame;
 * every saving is then the difference between it and a replay with one thing changed. */
#include "harness/compare/pacing.h"
#include "harness/compare/row.h"
#include "harness/explain/explanation.h"
#include "harness/process/interrupt.h"
#include "workloads/system/scratch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A site after the first is tested if it pins this much of RSS. */
enum { TESTED_ONE_IN = 100 };
/* A second survey looks for the peak from this far below that of the first. */
enum { PEAK_MARGIN_ONE_IN = 40 };

/* INSPECT_NOTHING is the replay without huge pages. */
struct replay {
    struct finding *finding;
    enum inspection_kind kind;
    struct site *site; /* INSPECT_APART and INSPECT_MOVED */
};

struct round {
    struct explanation *explanation;
    const char *doing;
    ARRAY_OF(struct replay) replays;
};

static bool select_site(const struct origins *origins, const struct site *site, int fd,
                        struct alab_error *error) {
    size_t count = origins->all.count;
    bool *is_apart = memory_zeroed(count, sizeof *is_apart);
    for (size_t i = 0; i < count; i++)
        is_apart[i] = origins->all.items[i].stack - site->charge.key < site->stack_count;
    errno = ENOSPC; /* which a short write leaves unsaid */
    bool is_written = write(fd, is_apart, count) == (ssize_t)count ||
                      alab_fail(error, "cannot write to TMPDIR: %s", strerror(errno));
    free(is_apart);
    return is_written;
}

static bool open_inspection(const struct explanation *explanation, const struct replay *replay,
                            struct inspection *inspection, struct alab_error *error) {
    const struct plan_totals *totals = &explained_workload(explanation)->totals;
    uint64_t missed = (uint64_t)replay->finding->missed_peak_bytes;
    *inspection = (struct inspection){
        replay->kind,
        .fd = -1,
        .origin_count = explanation->origins.all.count,
        .last_stop = replay->finding->moment.when.stop,
        .seeks_peak = explanation->at == AT_PEAK,
        .operations = totals->operations,
        .peak_live_bytes = totals->peak_live_bytes,
        .spares_no_cost = missed > 0,
        .least_peak_bytes =
            missed ? missed - missed / PEAK_MARGIN_ONE_IN : totals->peak_whole_bytes,
    };
    if (replay->kind != INSPECT_SURVEY && !replay->site) return true;
    return scratch_open(&inspection->fd, error) &&
           (!replay->site ||
            select_site(&explanation->origins, replay->site, inspection->fd, error));
}

/* Only a failed survey costs the whole finding. */
static void fail(const struct replay *replay, const struct alab_error *cause) {
    static const char *const changes[] = {[INSPECT_NOTHING] = "without huge pages",
                                          [INSPECT_TRIM] = "with a trim",
                                          [INSPECT_APART] = "with a site kept apart",
                                          [INSPECT_MOVED] = "with a site moved"};
    if (replay->kind == INSPECT_SURVEY)
        alab_error_set(&replay->finding->failure, ALAB_ERROR_FAILURE, "%s", cause->message);
    else
        array_push(&replay->finding->notes,
                   text_format("A replay %s failed: %s.", changes[replay->kind], cause->message));
}

static bool start_replay(void *context, size_t index, struct worker *worker) {
    struct round *round = context;
    struct explanation *explanation = round->explanation;
    const struct replay *replay = &round->replays.items[index];
    struct run_method method;
    struct worker_request request = measurement_request(
        &(struct measurement){&explanation->comparison, explained_workload(explanation)},
        &(struct row){replay->finding->allocator}, PASS_MEMORY, &method);
    method.cpu_count = 0; /* side by side, and so unpinned */
    request.huge_pages_off |= replay->kind == INSPECT_NOTHING;
    struct alab_error error;
    bool is_open = open_inspection(explanation, replay, &request.inspection, &error);
    if (is_open) {
        worker_start(worker, &request);
        worker->job->inspection.fd = request.inspection.fd; /* also if it did not start */
        return true;
    }
    fail(replay, &error);
    if (request.inspection.fd >= 0) close(request.inspection.fd);
    return false;
}

/* The figure of `compare` that stands for the moment. */
static int64_t rss_of(const struct explanation *explanation, const struct memory_outcome *memory) {
    return explanation->at == AT_PEAK ? memory->peak_rss_bytes : memory->final_rss_bytes;
}

static struct saving saved(const struct finding *finding, int64_t rss_bytes) {
    return (struct saving){true, finding->moment.parts.rss_bytes - rss_bytes};
}

/* For a change that only noise can make a loss. */
static struct saving saved_or_zero(const struct finding *finding, int64_t rss_bytes) {
    return rss_bytes < finding->moment.parts.rss_bytes ? saved(finding, rss_bytes)
                                                       : (struct saving){true};
}

/* From a replay that ended at the moment. */
static void take_trim(struct finding *finding, const struct memory_outcome *memory) {
    finding->has_huge_pages = memory->anon_huge_bytes > 0;
    if (memory->trimmed)
        finding->by_trim =
            saved_or_zero(finding, memory->trimmed_rss_bytes + finding->unplaced_bytes);
}

/* A peak lies between two captures, or inside a call. What they missed of it cannot be placed. */
static void adopt_rss(struct finding *finding, int64_t rss_bytes) {
    struct parts *parts = &finding->moment.parts;
    int64_t missed = rss_bytes - parts->rss_bytes;
    parts->rss_bytes += missed;
    parts->bytes[PART_OTHER] += missed;
    if (is_notable(finding, missed))
        array_push(&finding->notes,
                   text_format("%s of the peak came and went between two looks at the heap, as "
                               "inside a realloc that copies, and is counted as other.",
                               figure_bytes((double)missed).text));
}

static void note_unwritten(const struct plan_totals *totals, struct finding *finding) {
    int64_t unwritten = finding->moment.parts.bytes[PART_LIVE] -
                        (int64_t)(totals->peak_whole_bytes + totals->partly_written_bytes);
    if (is_notable(finding, unwritten))
        array_push(
            &finding->notes,
            text_format("At least %s of the live bytes are resident although the program never "
                        "wrote them, through headers, huge pages, prefaulting or zeroing.",
                        figure_bytes((double)unwritten).text));
}

static void take_survey(const struct explanation *explanation, struct finding *finding,
                        const struct job *job) {
    finding->missed_peak_bytes = job->inspection.missed_peak_bytes;
    if (finding->missed_peak_bytes ||
        !finding_analyse(finding, explanation, &job->inspection, &finding->failure))
        return;
    adopt_rss(finding, rss_of(explanation, &job->outcome.memory));
    if (explanation->at == AT_PEAK)
        finding->unplaced_bytes =
            finding->moment.parts.rss_bytes -
            finding->timeline.items[job->inspection.chosen_capture].parts.rss_bytes;
    finding->worker_bytes = job->outcome.memory.baseline_rss_bytes;
    finding->is_at_end = job->inspection.chosen_capture + 1 == job->inspection.capture_count;
    if (finding->is_at_end) take_trim(finding, &job->outcome.memory);
    note_unwritten(&explained_workload(explanation)->totals, finding);
    if (!(job->capabilities & ALAB_HAS_USABLE_SIZE))
        array_push(&finding->notes,
                   text_copy("It has no malloc_usable_size, so its rounding counts as pinned."));
}

static void take_test(const struct explanation *explanation, const struct replay *replay,
                      const struct memory_outcome *memory) {
    const struct finding *finding = replay->finding;
    struct saving *savings = replay->site->savings;
    savings[replay->kind == INSPECT_APART ? SAVING_APART : SAVING_MOVED] =
        saved(finding, rss_of(explanation, memory));
    if (replay->kind != INSPECT_APART || explanation->at == AT_PEAK || !memory->trimmed) return;
    savings[SAVING_APART_TRIMMED] = saved(finding, memory->trimmed_rss_bytes);
    savings[SAVING_APART_TRIMMED].bytes -= finding->by_trim.bytes;
}

static void finish_replay(void *context, size_t index, struct worker *worker) {
    struct round *round = context;
    const struct replay *replay = &round->replays.items[index];
    const struct outcome *outcome = &worker->job->outcome;
    if (outcome->memory.lag_ns > replay->finding->lag_ns)
        replay->finding->lag_ns = outcome->memory.lag_ns;
    if (outcome->status != OUTCOME_OK)
        fail(replay, &outcome->cause);
    else if (replay->kind == INSPECT_SURVEY)
        take_survey(round->explanation, replay->finding, worker->job);
    else if (replay->kind == INSPECT_TRIM)
        take_trim(replay->finding, &outcome->memory);
    else if (replay->site)
        take_test(round->explanation, replay, &outcome->memory);
    else
        replay->finding->rss_without_huge_pages =
            (struct saving){true, rss_of(round->explanation, &outcome->memory)};
    if (worker->job->inspection.fd >= 0) close(worker->job->inspection.fd);
}

static void show_progress(void *context, double done) {
    struct round *round = context;
    progress_show(&round->explanation->comparison.progress, done, "%s: %s",
                  explained_workload(round->explanation)->name, round->doing);
}

typedef void round_planner(struct round *round, struct finding *finding);

static void play(struct explanation *explanation, const char *doing, round_planner *plan) {
    const struct compared_workload *workload = explained_workload(explanation);
    struct round round = {explanation, doing};
    for (size_t i = 0; i < explanation->comparison.allocators.count; i++)
        if (!explanation->findings[i].failure.kind) plan(&round, &explanation->findings[i]);
    struct plan_totals totals = workload->totals;
    if (!workload->is_paced) totals.duration_ns = 0;
    struct pacing pacing = pacing_choose(&explanation->comparison, &totals);
    size_t waiting = 0;
    for (size_t i = 0; i < round.replays.count; i++)
        waiting += workload->is_paced && round.replays.items[i].kind != INSPECT_TRIM;
    if (waiting && !interrupt_signal()) pacing_announce(&pacing, waiting, workload->name);
    explanation->comparison.progress = (struct progress){0};
    if (round.replays.count)
        worker_batch_run(&(struct worker_batch){round.replays.count, pacing.at_once, 0, &round,
                                                start_replay, finish_replay, show_progress});
    free(round.replays.items);
}

static void add_replay(struct round *round, struct finding *finding, enum inspection_kind kind,
                       struct site *site) {
    array_push(&round->replays, (struct replay){finding, kind, site});
}

/* A guess, so that the replay without them need not wait for the survey. */
static bool expects_huge_pages(const struct explanation *explanation,
                               const struct finding *finding) {
    json_t *machine = machine_describe(&explanation->comparison.machine);
    const char *mode = json_text_at(machine, "huge_pages");
    bool is_ours = finding->allocator->choice.kind == ALLOCATOR_BACKEND;
    bool expects = strcmp(mode, "always") == 0 || (is_ours && strcmp(mode, "madvise") == 0);
    json_decref(machine);
    return expects &&
           !workload_lacks_huge_pages(&explanation->comparison, explained_workload(explanation));
}

static void plan_survey(struct round *round, struct finding *finding) {
    add_replay(round, finding, INSPECT_SURVEY, NULL);
    if (expects_huge_pages(round->explanation, finding))
        add_replay(round, finding, INSPECT_NOTHING, NULL);
}

static void plan_second_survey(struct round *round, struct finding *finding) {
    if (finding->missed_peak_bytes) add_replay(round, finding, INSPECT_SURVEY, NULL);
}

static void plan_tests(struct round *round, struct finding *finding) {
    if (!finding->is_at_end) add_replay(round, finding, INSPECT_TRIM, NULL);
    for (size_t i = 0; i < finding->blame.sites.count && i < round->explanation->most_tests; i++) {
        struct site *site = &finding->blame.sites.items[i];
        int64_t least_bytes = i ? finding->moment.parts.rss_bytes / TESTED_ONE_IN : 0;
        if ((int64_t)site->charge.pinned_bytes <= least_bytes) break;
        add_replay(round, finding, INSPECT_APART, site);
        add_replay(round, finding, INSPECT_MOVED, site);
    }
}

static void plan_unexpected_huge_pages(struct round *round, struct finding *finding) {
    if (finding->has_huge_pages && !finding->rss_without_huge_pages.is_known)
        add_replay(round, finding, INSPECT_NOTHING, NULL);
}

static void conclude(const struct explanation *explanation, struct finding *finding) {
    finding->by_huge_pages = finding->rss_without_huge_pages.is_known
                                 ? saved_or_zero(finding, finding->rss_without_huge_pages.bytes)
                                 : (struct saving){!finding->has_huge_pages};
    char *note =
        pacing_lag_note(finding->lag_ns, explained_workload(explanation)->totals.duration_ns);
    if (note) array_push(&finding->notes, note);
}

bool explanation_replay(struct explanation *explanation, struct alab_error *error) {
    play(explanation, "replaying", plan_survey);
    play(explanation, "replaying again, for the peak", plan_second_survey);
    play(explanation, "testing a trim and the top sites", plan_tests);
    play(explanation, "replaying without huge pages", plan_unexpected_huge_pages);
    progress_clear();
    for (size_t i = 0; i < explanation->comparison.allocators.count; i++)
        conclude(explanation, &explanation->findings[i]);
    return !interrupt_signal() || alab_fail(error, "interrupted, so nothing was written");
}
