#include "harness/explain/explanation.h"
#include "harness/process/interrupt.h"
#include "harness/report/report.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool read_moment(struct explanation *explanation, const char *text,
                        struct alab_error *error) {
    static const struct alab_option time = {"--at", ALAB_OPTION_DURATION, .minimum = 1};
    explanation->at = !text || !strcmp(text, "peak") ? AT_PEAK
                      : !strcmp(text, "end")         ? AT_END
                                                     : AT_TIME;
    return explanation->at != AT_TIME ||
           alab_option_parse(&time, text, &explanation->at_ns, error) ||
           alab_refuse(error, "--at takes peak, end, or a time above 0 such as 90s; not '%s'",
                       text);
}

static bool read_settings(struct explanation *explanation, const struct arguments *arguments,
                          struct alab_error *error) {
    static const struct alab_option tests = {
        "test", ALAB_OPTION_COUNT, offsetof(struct explanation, most_tests), "3", .maximum = 100};
    struct comparison *comparison = &explanation->comparison;
    if (arguments->operands.count + !!arguments->program != 1)
        return alab_refuse(error, "give one trace, or a command after --");
    if (!read_moment(explanation, arguments_value(arguments, "at"), error) ||
        !arguments_read(arguments, &tests, explanation, error) ||
        !machine_survey(&comparison->machine, error) ||
        !settings_read(comparison, arguments, error))
        return false;
    for (int metric = 0; metric < METRIC_COUNT; metric++)
        comparison->settings.wants[metric] = metric == METRIC_MEMORY;
    explanation->wrappers = arguments_list(arguments, "wrapper");
    array_push(&explanation->wrappers, NULL);
    comparison->recording = (struct record_options){
        .stacks = true,
        .wrappers = explanation->wrappers.items,
        .output_descriptor = arguments_has(arguments, "json") ? STDERR_FILENO : 0};
    return true;
}

static bool check_choices(const struct comparison *comparison, struct alab_error *error) {
    if (comparison->workloads.count && comparison->workloads.items[0].built_in)
        return alab_refuse(error, "%s is a built-in workload; give a trace, or a command after --",
                           comparison->workloads.items[0].name);
    for (size_t i = 0; i < comparison->allocators.count; i++) {
        const struct compared_allocator *allocator = &comparison->allocators.items[i];
        if (allocator->choice.kind != ALLOCATOR_BACKEND && allocator->choice.kind != ALLOCATOR_PEER)
            return alab_refuse(error, "%s is no malloc, so it has no RSS to explain",
                               allocator->label);
    }
    return true;
}

/* Everything that can be wrong with the command line, before anything is written or recorded. */
static bool choose(struct explanation *explanation, const struct arguments *arguments,
                   struct alab_error *error) {
    struct comparison *comparison = &explanation->comparison;
    if (!read_settings(explanation, arguments, error) ||
        !comparison_choose_workloads(comparison, arguments, error) ||
        !comparison_choose_allocators(comparison, arguments, error) ||
        !check_choices(comparison, error) || !comparison_probe_allocators(comparison, error))
        return false;
    explanation->findings = memory_zeroed(comparison->allocators.count, sizeof(struct finding));
    for (size_t i = 0; i < comparison->allocators.count; i++)
        explanation->findings[i] = (struct finding){&comparison->allocators.items[i],
                                                    comparison->allocators.items[i].failure};
    return true;
}

static bool find(struct explanation *explanation, struct alab_error *error) {
    struct compared_workload *workload = explained_workload(explanation);
    interrupt_watch();
    bool found = explanation_plan(explanation, error) && explanation_replay(explanation, error);
    workload_close_inputs(workload);
    for (size_t i = 0; found && i < workload->warnings.count; i++)
        terminal_warn("%s: %s", workload->name, workload->warnings.items[i]);
    return found;
}

static void print(const struct explanation *explanation, bool as_json) {
    if (!as_json) return explanation_print(explanation, stdout);
    json_t *description = explanation_describe(explanation);
    json_dumpf(description, stdout, JSON_COMPACT);
    putchar('\n');
    json_decref(description);
}

/* `folder` may be null. What was found is printed even if it cannot be saved. */
static bool present(struct explanation *explanation, const struct arguments *arguments,
                    const char *folder, struct alab_error *error) {
    bool as_json = arguments_has(arguments, "json"), draws = !arguments_has(arguments, "no-report");
    bool saved = !folder || explanation_save(explanation, folder, error);
    print(explanation, as_json);
    if (!folder || !saved) return saved;
    FILE *out = as_json ? stderr : stdout;
    fprintf(out, "\nResults: %s/explain.json%s\n", folder,
            explanation->origins.has_sites ? ", and profiles in *.pb.gz and *.folded" : "");
    fflush(stdout);
    if (draws && !report_write(folder, error)) return false;
    if (draws) fprintf(out, "Report:  %s/report.html\n", folder);
    return true;
}

static bool check_findings(const struct explanation *explanation, struct alab_error *error) {
    size_t failed = 0;
    fflush(stdout);
    for (size_t i = 0; i < explanation->comparison.allocators.count; i++) {
        const struct finding *finding = &explanation->findings[i];
        failed += finding->failure.kind != ALAB_ERROR_NONE;
        if (finding->failure.kind && !finding->allocator->failure.kind)
            terminal_note("error: %s: %s", finding->allocator->label, finding->failure.message);
    }
    return !failed || alab_fail(error, "%zu allocator%s failed", failed, failed > 1 ? "s" : "");
}

static bool carry_out(struct explanation *explanation, const struct arguments *arguments,
                      struct alab_error *error) {
    bool saves = !arguments_has(arguments, "json") || arguments_has(arguments, "output") ||
                 arguments->program;
    char *folder = saves ? comparison_folder(arguments) : NULL;
    bool done = (!saves ||
                 explanation_claim_folder(folder, arguments_has(arguments, "overwrite"), error)) &&
                (!arguments->program ||
                 comparison_record(&explanation->comparison, arguments->program, folder, error)) &&
                find(explanation, error) && present(explanation, arguments, folder, error) &&
                check_findings(explanation, error);
    free(folder);
    return done;
}

static int run(const struct arguments *arguments) {
    struct explanation explanation = {0};
    struct alab_error error = {0};
    bool done =
        choose(&explanation, arguments, &error) && carry_out(&explanation, arguments, &error);
    int status = done ? 0 : command_report(arguments->command, &error);
    for (size_t i = 0; explanation.findings && i < explanation.comparison.allocators.count; i++)
        finding_free(&explanation.findings[i]);
    free(explanation.findings);
    origins_free(&explanation.origins);
    text_list_free(&explanation.wrappers);
    comparison_free(&explanation.comparison);
    return interrupt_signal() ? 128 + interrupt_signal() : status;
}

const struct command explain_command = {
    .name = "explain",
    .summary = "say where a program's RSS goes, and which call sites keep it there",
    .usage = "[OPTION]... TRACE\n[OPTION]... -- COMMAND [ARGUMENT]...",
    .description =
        "Replays the trace on each allocator, and splits RSS into live bytes, rounding, free bytes\n"
        "on pages that live blocks pin, empty pages, and the rest. The pinned bytes are blamed on\n"
        "call sites, sizes and threads. Further replays measure what a trim returns, what huge pages\n"
        "add, and what is saved if a top site's blocks are kept apart or moved.\n"
        "\n"
        "It writes explain.json, report.html, and profiles for pprof and as folded stacks. Sites have\n"
        "names if the trace was recorded with --stacks, as a COMMAND is.",
    .examples = "alloclab explain -- python3 my_script.py\n"
                "alloclab explain -a glibc,./my-malloc.so --at end app.trace\n"
                "alloclab explain -a jemalloc --at 90s --json server.trace",
    .flags =
        (const struct flag[]){
            {'a', "allocators", "SPEC,...",
             "whose RSS to explain (default: glibc, the other peers that are\n"
             "installed, and slab)"},
            {0, "at", "peak|end|TIME", "the moment (default: each allocator's peak of RSS)"},
            {0, "test", "N", "test at most N sites on each allocator (default: 3)"},
            {0, "wrapper", "NAME,...", "also look through these functions; * matches anything"},
            {0, "json", NULL, "print explain.json; for a TRACE, write files only with -o"},
            {'o', "output", "DIR", "where results go (default: a new folder in alloclab-results/)"},
            {0, "overwrite", NULL, "replace an explanation that is already in DIR"},
            {0, "no-report", NULL, "write no page or plots"},
            {0, "pace", PACE_CHOICES, "follow the trace's clock (default), or never wait"},
            {0, "cpus", "N", "replay as on a host with N CPUs (default: the recording's count)"},
            {0, "threads", "real|one",
             "replay on the recorded threads (default), or in order on one"},
            HUGE_PAGES_FLAG,
            {0, "time-limit", "TIME", "a longer replay, its waits aside, fails (default: 5m)"},
            {0, "memory-limit", "SIZE", "so does one with more resident (default: 3/4 of memory)"},
            {0},
        },
    .style = OPERANDS_OR_PROGRAM,
    .run = run,
};
