/* Makes the files that a workload's workers read: replay plans, or a built-in workload's input. */
#include "harness/compare/comparison.h"

#include "harness/heap/replica.h"
#include "harness/process/interrupt.h"
#include "workloads/managed/table.h"
#include "workloads/synthetic/empirical/empirical.h"
#include "workloads/synthetic/table.h"
#include "workloads/system/scratch.h"

#include <unistd.h>

enum { BATCH_EVENTS = 4096, LEAST_TELLING_OPERATIONS = 10000, LONGEST_PACED_DAYS = 30 };

/* The readings of a trace. The first gathers what later ones need to know ahead. */
struct planning {
    struct comparison *comparison;
    struct compared_workload *workload;
    struct block_writes *writes; /* null unless memory is measured with the recorded pages */
    bool is_for_memory, has_read;
};

static void keep_warnings(struct compared_workload *workload,
                          const struct trace_description *description) {
    workload->has_trace_warnings = description->warning_count || !description->complete;
    for (size_t i = 0; i < description->warning_count; i++)
        array_push(&workload->warnings, text_copy(description->warnings[i]));
    if (!description->complete && !description->warning_count)
        array_push(&workload->warnings, text_copy("The trace was cut short."));
}

/* Without a planner it only gathers. */
static bool feed(struct planning *planning, struct trace_source *source, struct planner *planner,
                 struct alab_error *error) {
    static struct trace_event events[BATCH_EVENTS];
    struct block_writes *gathered = planning->has_read ? NULL : planning->writes;
    ssize_t count;
    for (uint64_t total = 0; (count = source->read(source, events, BATCH_EVENTS, error)) > 0;) {
        if (interrupt_signal()) return alab_fail(error, "interrupted");
        if ((planner && !planner_add(planner, events, (size_t)count, error)) ||
            (gathered && !block_writes_gather(gathered, events, (size_t)count, error)))
            return false;
        total += (uint64_t)count;
        progress_show(&planning->comparison->progress, -1, "%s: decoded %s events",
                      planning->workload->name, figure_count(total).text);
    }
    if (count < 0) return false;
    if (planning->has_read) return true;
    planning->has_read = true;
    keep_warnings(planning->workload, &source->description);
    recorded_process_keep(&planning->workload->recorded, &source->description.process);
    return !gathered || block_writes_rewind(gathered, error);
}

static struct plan_settings settings_for(const struct planning *planning) {
    const struct comparison *comparison = planning->comparison;
    return (struct plan_settings){
        .one_thread = comparison->settings.threads == THREADS_ONE || comparison->has_mover,
        .keep_in_step = planning->is_for_memory,
        .paced = planning->is_for_memory && comparison->settings.pace == PACE_RECORDED,
        .writes = planning->is_for_memory ? planning->writes : NULL,
        .requestor = comparison->settings.requestor,
        .opening_events = planning->workload->recorded.process.opening_events,
        .window_events = PLAN_WINDOW_EVENTS,
        .watch = planning->workload->watch,
    };
}

static bool write_plan(struct planning *planning, struct alab_error *error) {
    struct compared_workload *workload = planning->workload;
    int *fd = planning->is_for_memory ? &workload->memory_input_fd : &workload->input_fd;
    struct trace_source *source =
        scratch_open(fd, error) ? trace_source_open(workload->source, error) : NULL;
    if (!source) return false;
    struct plan_settings settings = settings_for(planning);
    struct planner *planner = planner_open(*fd, &settings, &source->description.process);
    bool written =
        feed(planning, source, planner, error) && planner_finish(planner, &workload->totals, error);
    const struct plan_watch *watch = workload->watch;
    if (written && watch) watch->take_description(watch->context, &source->description);
    planner_close(planner);
    source->close(source);
    return written;
}

/* Only its end tells that a trace is a window, which then has to be planned again. */
static bool write_timed_plan(struct planning *planning, struct alab_error *error) {
    if (!write_plan(planning, error)) return false;
    if (!planning->workload->recorded.process.opening_events) return true;
    workload_close_inputs(planning->workload);
    return write_plan(planning, error);
}

bool workload_follows_small_pages(const struct compare_settings *settings,
                                  const struct compared_workload *workload) {
    return settings->huge_pages == HUGE_PAGES_RECORDED && workload->kind != SOURCE_LIVE &&
           workload->recorded.process.huge_pages_off;
}

static void warn_of_small_pages(const struct compare_settings *settings,
                                struct compared_workload *workload) {
    if (workload_follows_small_pages(settings, workload))
        array_push(&workload->warnings,
                   text_copy("The program ran with transparent huge pages turned off, so its "
                             "replays go without them too."));
}

static bool check_trace(const struct compare_settings *settings, struct compared_workload *workload,
                        struct alab_error *error) {
    const struct plan_totals *totals = &workload->totals;
    if (!totals->operations && !totals->opening_operations)
        return alab_fail(error, "%s has no allocations to replay", workload->source);
    if (totals->peak_live_bytes > INT64_MAX) {
        workload->totals = (struct plan_totals){0};
        return alab_fail(error, "%s has 2^63 bytes or more live at once, which no process can",
                         workload->source);
    }
    if (settings->wants[METRIC_TIME] && totals->operations < LEAST_TELLING_OPERATIONS)
        array_push(&workload->warnings,
                   text_copy("The trace is so short that its time shows mostly how an allocator "
                             "starts, and yet it counts in full in any geometric mean."));
    warn_of_small_pages(settings, workload);
    if (settings->requestor >= REQUESTOR_SITE && !totals->has_requestors)
        array_push(&workload->warnings,
                   text_copy("The trace has no requestor IDs or call sites, so none were used."));
    return true;
}

static void choose_pace(const struct compare_settings *settings,
                        struct compared_workload *workload) {
    workload->is_paced = settings->pace == PACE_RECORDED && workload->totals.duration_ns > 0;
    if (!workload->is_paced ||
        workload->totals.duration_ns <= LONGEST_PACED_DAYS * 86400000000000ULL)
        return;
    workload->is_paced = false;
    array_push(&workload->warnings,
               text_format("Its times span more than %d days, so it was replayed without waiting, "
                           "as with --pace fast. Times count from the trace's start.",
                           LONGEST_PACED_DAYS));
}

/* The plan that is timed will do for memory too, if that leaves nothing out. */
static bool write_memory_plan(struct planning *planning, struct alab_error *error) {
    struct compared_workload *workload = planning->workload;
    const struct compare_settings *settings = &planning->comparison->settings;
    if (!settings->wants[METRIC_MEMORY]) return true;
    choose_pace(settings, workload);
    planning->is_for_memory = true;
    bool differs = workload->is_paced || workload->totals.threads > 1 ||
                   (planning->writes && block_writes_matter(planning->writes));
    return !differs || write_plan(planning, error);
}

static bool write_watched_plan(struct planning *planning, struct alab_error *error) {
    const struct compare_settings *settings = &planning->comparison->settings;
    struct trace_source *source = trace_source_open(planning->workload->source, error);
    bool gathered = source && feed(planning, source, NULL, error);
    if (source) source->close(source);
    planning->is_for_memory = true;
    if (!gathered || !write_plan(planning, error) ||
        !check_trace(settings, planning->workload, error))
        return false;
    choose_pace(settings, planning->workload);
    return true;
}

static bool open_trace(struct comparison *comparison, struct compared_workload *workload,
                       struct alab_error *error) {
    const struct compare_settings *settings = &comparison->settings;
    struct planning planning = {comparison, workload};
    if (settings->wants[METRIC_MEMORY] && settings->touch < TOUCH_PAGES &&
        !(planning.writes = block_writes_open(error)))
        return false;
    bool opened = workload->watch ? write_watched_plan(&planning, error)
                                  : write_timed_plan(&planning, error) &&
                                        check_trace(settings, workload, error) &&
                                        write_memory_plan(&planning, error);
    block_writes_close(planning.writes);
    return opened;
}

static bool open_processes(struct comparison *comparison, struct compared_workload *whole,
                           struct alab_error *error) {
    size_t doubted = 0;
    for (size_t i = 0; i < whole->processes.count; i++) {
        struct compared_workload *process = &whole->processes.items[i];
        if (!open_trace(comparison, process, error)) return false;
        doubted += process->has_trace_warnings;
        whole->recorded.process.huge_pages_off |= process->recorded.process.huge_pages_off;
    }
    warn_of_small_pages(&comparison->settings, whole);
    if (doubted)
        array_push(
            &whole->warnings,
            text_format(
                "The traces of %zu of its processes have warnings, which 'alloclab info' shows.",
                doubted));
    whole->recorded.process.cpu_count = whole->processes.items[0].recorded.process.cpu_count;
    return true;
}

/* Reading these workloads' files takes malloc, and libraries that a worker lacks. */
static bool open_built_in(struct compared_workload *workload, struct alab_error *error) {
    struct settings_space settings;
    bool is_graph = workload->built_in == &heap_graph_workload;
    if (!is_graph && workload->built_in != &empirical_workload) return true;
    return workload_parse(workload->built_in, workload->source, &settings, error) &&
           scratch_open(&workload->input_fd, error) &&
           (is_graph ? replica_write_plan : empirical_write_plan)(&settings, workload->input_fd,
                                                                  error);
}

static void warn_of_replay_flags(const struct compare_settings *settings,
                                 struct compared_workload *workload) {
    const char *const given[] = {settings->verify ? "--verify" : NULL,
                                 settings->threads == THREADS_ONE ? "--threads one" : NULL,
                                 settings->requestor != REQUESTOR_NONE ? "--requestor" : NULL};
    for (size_t i = 0; i < COUNT_OF(given); i++)
        if (given[i])
            array_push(&workload->warnings,
                       text_format("%s is for traces, and had no effect here.", given[i]));
}

bool workload_open_inputs(struct comparison *comparison, struct compared_workload *workload,
                          struct alab_error *error) {
    if (workload->kind == SOURCE_TRACE) return open_trace(comparison, workload, error);
    if (workload->kind == SOURCE_PROCESSES) return open_processes(comparison, workload, error);
    if (workload->kind == SOURCE_LIVE) return true;
    warn_of_replay_flags(&comparison->settings, workload);
    return open_built_in(workload, error);
}

void workload_close_inputs(struct compared_workload *workload) {
    for (size_t i = 0; i < workload->processes.count; i++)
        workload_close_inputs(&workload->processes.items[i]);
    if (workload->input_fd >= 0) close(workload->input_fd);
    if (workload->memory_input_fd >= 0) close(workload->memory_input_fd);
    workload->input_fd = workload->memory_input_fd = -1;
}

uint32_t workload_cpus(const struct comparison *comparison,
                       const struct compared_workload *workload) {
    uint32_t recorded = workload->recorded.process.cpu_count;
    if (workload->kind == SOURCE_LIVE) return 0;
    if (comparison->settings.cpus) return (uint32_t)comparison->settings.cpus;
    if (recorded) return recorded < RUN_MAX_CPUS ? recorded : RUN_MAX_CPUS;
    return comparison->machine.allowed_cpus < RUN_MAX_CPUS ? comparison->machine.allowed_cpus
                                                           : RUN_MAX_CPUS;
}

bool workload_lacks_huge_pages(const struct comparison *comparison,
                               const struct compared_workload *workload) {
    return comparison->settings.huge_pages == HUGE_PAGES_OFF ||
           workload_follows_small_pages(&comparison->settings, workload);
}
