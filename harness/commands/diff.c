#include "harness/cli/command.h"
#include "harness/results/change.h"
#include "harness/text/table.h"
#include "harness/text/terminal.h"

#include <math.h>
#include <string.h>

static enum figure_unit unit_of(const struct change *change) {
    if (change->figure) return change->figure->unit;
    return change->metric == CHANGE_TIME ? UNIT_NS : UNIT_NUMBER;
}

static const char *direction_of(const struct change *change) {
    bool grew = change->ratio.estimate > 1;
    if (change->metric == CHANGE_TIME) return grew ? "slower" : "faster";
    if (change->metric == CHANGE_SCORE)
        return grew == change->is_higher_better ? "better" : "worse";
    if (unit_of(change) == UNIT_COUNT) return grew ? "more" : "fewer";
    return grew ? "larger" : "smaller";
}

static const char *verdict_of(const struct change *change, double threshold) {
    if (change_is_regression(change, threshold) && isfinite(threshold)) return "REGRESSION";
    if (change->metric == CHANGE_STATUS) return "";
    if (change_is_untold(change)) return "too few rounds to tell";
    if (!change->is_beyond_noise) return "no difference";
    return change->is_drift ? "the machine drifted" : direction_of(change);
}

static void add_change(struct table *table, const struct change *change, double threshold) {
    static const char *const metrics[] = {
        [CHANGE_TIME] = "time", [CHANGE_SCORE] = "score", [CHANGE_STATUS] = "status"};
    bool is_status = change->metric == CHANGE_STATUS;
    bool has_share = !is_status && !(change->is_signed && change->before == 0);
    enum figure_unit unit = unit_of(change);
    table_add(table, "%s", change->workload ? change->workload : "geometric mean");
    table_add(table, "%s", change->allocator);
    table_add(table, "%s", change->figure ? change->figure->label : metrics[change->metric]);
    table_add(table, "%s",
              is_status ? change->status_before : figure_in_unit(unit, change->before).text);
    table_add(table, "%s",
              is_status ? change->status_after : figure_in_unit(unit, change->after).text);
    if (has_share)
        table_add(table, "%+.1f%%", 100 * (change->ratio.estimate - 1));
    else
        table_add(table, "%s", "");
    if (has_share && !isnan(change->ratio.low))
        table_add(table, "%+.1f%% to %+.1f%%", 100 * (change->ratio.low - 1),
                  100 * (change->ratio.high - 1));
    else
        table_add(table, "%s", "");
    table_add(table, "%s", verdict_of(change, threshold));
}

struct tally {
    size_t compared, changed, regressed, untold;
};

static struct tally print_changes(const struct changes *changes, double threshold, bool show_all) {
    struct tally tally = {0};
    struct table table = {"lllrrrll"};
    text_list_split(&table.cells, "workload,allocator,metric,before,after,change,interval,");
    for (size_t i = 0; i < changes->all.count; i++) {
        const struct change *change = &changes->all.items[i];
        bool untold = change_is_untold(change);
        if (show_all || untold || change->is_beyond_noise) add_change(&table, change, threshold);
        tally.compared += change->metric != CHANGE_STATUS;
        tally.changed += change->is_beyond_noise && !change->is_drift;
        tally.regressed += isfinite(threshold) && change_is_regression(change, threshold);
        tally.untold += untold;
    }
    table_print(&table, "", stdout);
    printf("%zu figures compared; %zu change%s beyond noise.\n", tally.compared, tally.changed,
           tally.changed == 1 ? "" : "s");
    if (changes->yardstick) {
        fputs("Changes in time are relative to ", stdout);
        print_plain(changes->yardstick, stdout);
        puts(" in the same run, which cancels the machine's drift.");
    }
    return tally;
}

/* Version 1 knows only roughly what an allocator took as it started. */
static void use_one_definition(json_t *before, json_t *after) {
    if (results_have_old_rss(before) == results_have_old_rss(after)) return;
    terminal_warn("the %s results are of version 1, so RSS is compared without what each allocator "
                  "took as it started, and a live command's was that of one process",
                  results_have_old_rss(before) ? "earlier" : "later");
    results_leave_out_startup(before);
    results_leave_out_startup(after);
}

static bool was_interrupted(const json_t *results) {
    return json_is_false(json_object_get(results, "complete"));
}

static void warn_of_huge_pages(const json_t *before, const json_t *after) {
    size_t index;
    const json_t *later;
    json_array_foreach (json_object_get(after, "workloads"), index, later) {
        const char *name = json_text_at(later, "name");
        const json_t *earlier = json_find(json_object_get(before, "workloads"), "name", name);
        bool is_off = json_is_true(json_object_get(later, "huge_pages_off"));
        if (earlier && json_is_true(json_object_get(earlier, "huge_pages_off")) != is_off)
            terminal_warn("only the %s replays of %s followed the program in having no huge pages",
                          is_off ? "later" : "earlier", name);
    }
}

static void warn_of_differences(const json_t *before, const json_t *after,
                                const struct changes *changes) {
    struct alab_error differences;
    if (!results_share_machine(before, after, &differences))
        terminal_warn("the machines differ: %s", differences.message);
    if (!results_share_method(before, after, &differences))
        terminal_warn("the methods differ: %s", differences.message);
    warn_of_huge_pages(before, after);
    if (!results_share_metrics(before, after, &differences))
        terminal_warn("only what both measured alike is compared: %s", differences.message);
    if (was_interrupted(before) || was_interrupted(after))
        terminal_warn("the %s results are incomplete",
                      was_interrupted(after) ? "later" : "earlier");
    for (size_t i = 0; i < changes->incomparable.count; i++)
        terminal_warn("%s is left out, as its number of operations differs",
                      changes->incomparable.items[i]);
}

static bool diff(json_t *before, json_t *after, const struct arguments *arguments, double threshold,
                 struct alab_error *error) {
    struct changes changes;
    use_one_definition(before, after);
    changes_find(before, after, !arguments_has(arguments, "absolute"), &changes);
    warn_of_differences(before, after, &changes);
    struct tally tally = print_changes(&changes, threshold, arguments_has(arguments, "all"));
    changes_free(&changes);
    if (tally.regressed)
        return alab_fail(error, "%zu regression%s beyond the threshold of %g%%", tally.regressed,
                         tally.regressed > 1 ? "s" : "", 100 * threshold);
    if (was_interrupted(after) && isfinite(threshold))
        return alab_fail(
            error, "a threshold needs the later results to be complete; see 'compare --resume'");
    if (tally.untold && isfinite(threshold))
        return alab_fail(
            error, "a threshold on time or a score needs at least two rounds in both results");
    return tally.compared || alab_fail(error, "the two results have no figure in common");
}

static int run(const struct arguments *arguments) {
    static const struct alab_option option = {"threshold", ALAB_OPTION_REAL};
    if (arguments->operands.count != 2)
        return command_refuse(arguments->command, "give two result folders");
    struct alab_error error = {0};
    double threshold = INFINITY;
    if (!arguments_read(arguments, &option, &threshold, &error))
        return command_report(arguments->command, &error);
    const char *typed = arguments_value(arguments, "threshold");
    if (typed && threshold >= 1 && !strchr(typed, '%'))
        return command_refuse(arguments->command, "--threshold %s is ambiguous; write %s%% or %g%%",
                              typed, typed, 100 * threshold);
    json_t *before = results_load(arguments->operands.items[0], &error);
    json_t *after = before ? results_load(arguments->operands.items[1], &error) : NULL;
    bool passed = after && diff(before, after, arguments, threshold, &error);
    json_decref(before);
    json_decref(after);
    fflush(stdout);
    return passed ? 0 : command_report(arguments->command, &error);
}

const struct command diff_command = {
    .name = "diff",
    .summary = "show what changed between two result folders, beyond noise",
    .usage = "[OPTION]... BEFORE AFTER",
    .description =
        "Compares time, score, peak, mean and final RSS, and last-level cache misses, row by row.\n"
        "A machine drifts between two comparisons by more than it varies within one. So if both ran\n"
        "the same well-known peer, other times are taken relative to it: include one when you tune.",
    .examples = "alloclab diff results/before results/after\n"
                "alloclab diff --threshold 5% results/main results/branch",
    .flags =
        (const struct flag[]){
            {0, "threshold", "SHARE",
             "exit with 1 if a time, score or RSS got worse beyond noise and\nby more than this, or if a row began to fail"},
            {0, "all", NULL, "also show what did not change"},
            {0, "absolute", NULL, "compare times as they are, not relative to a peer"},
            {0},
        },
    .run = run,
};
