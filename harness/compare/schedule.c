/* Which trials this process measures: those of its shard that an earlier run has not finished. */
#include "harness/compare/comparison.h"

#include "harness/support/interrupt.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Trials are dealt out in turn, each with all its allocators, so no ratio spans two machines. */
static bool is_in_shard(const struct compare_settings *settings, size_t trial) {
    return !settings->shard_count || trial % settings->shard_count == settings->shard_index - 1;
}

/* Files in different folders can give a workload the same name. */
static bool share_sources(const struct comparison *comparison, const json_t *earlier,
                          struct alab_error *error) {
    bool same = true;
    for (size_t i = 0; i < comparison->trials.count && same; i++) {
        json_t *now = trial_describe(&comparison->trials.items[i]);
        const json_t *then = results_finished_workload(earlier, json_text_at(now, "name"));
        same = !then || !strcmp(json_text_at(then, "source"), json_text_at(now, "source")) ||
               alab_fail(error, "it measured %s, not %s", json_text_at(then, "source"),
                         json_text_at(now, "source"));
        json_decref(now);
    }
    return same;
}

static bool check_resumable(const json_t *earlier, const json_t *results,
                            struct alab_error *error) {
    if (!results_are_of_one_comparison(earlier, results, error) ||
        !results_share_machine(earlier, results, error))
        return false;
    const json_t *shard = json_object_get(results, "shard"),
                 *earlier_shard = json_object_get(earlier, "shard");
    if (shard != earlier_shard && !json_equal(shard, earlier_shard))
        return alab_fail(error, "another shard");
    return json_equal(json_object_get(earlier, "planned_workloads"),
                      json_object_get(results, "planned_workloads")) ||
           alab_fail(error, "other workloads");
}

static bool take_finished_trials(const struct comparison *comparison, const char *folder,
                                 json_t *results, struct alab_error *error) {
    char *path = text_format("%s/results.json", folder);
    bool exists = access(path, F_OK) == 0;
    json_t *earlier = exists ? results_load(path, error) : NULL, *workload;
    bool resumable = earlier && check_resumable(earlier, results, error) &&
                     share_sources(comparison, earlier, error);
    if (earlier && !resumable)
        alab_error_locate(error, "cannot resume: %s is of another comparison", path);
    size_t i;
    json_array_foreach (resumable ? json_object_get(earlier, "workloads") : NULL, i, workload) {
        if (results_finished_workload(earlier, json_text_at(workload, "name")))
            results_copy_workload(results, earlier, workload);
    }
    json_decref(earlier);
    free(path);
    return resumable || !exists;
}

static bool is_due(const struct comparison *comparison, const json_t *results, size_t trial) {
    json_t *name = json_text(comparison->trials.items[trial].name); /* as it is stored */
    bool finished = results_finished_workload(results, json_string_value(name)) != NULL;
    json_decref(name);
    return is_in_shard(&comparison->settings, trial) && !finished;
}

static bool save(json_t *results, bool complete, const char *folder, struct alab_error *error) {
    json_object_set_new(results, "complete", json_boolean(complete));
    results_derive(results);
    return results_save(results, folder, error);
}

bool comparison_measure(struct comparison *comparison, json_t *results, const char *folder,
                        struct alab_error *error) {
    if (comparison->settings.resume && !take_finished_trials(comparison, folder, results, error))
        return false;
    const json_t *workloads = json_object_get(results, "workloads");
    size_t kept = json_array_size(workloads);
    if (kept) terminal_note("resuming after %zu finished workload%s", kept, kept > 1 ? "s" : "");
    for (size_t i = 0; i < comparison->trials.count; i++)
        comparison->trials_due += is_due(comparison, results, i);
    if (!comparison->trials_due && !kept) terminal_note("this shard has no workloads");
    if (!comparison->trials_due) return save(results, true, folder, error);

    for (size_t i = 0; i < comparison->trials.count && !interrupt_signal(); i++) {
        if (!is_due(comparison, results, i)) continue;
        kept = json_array_size(workloads);
        trial_measure(comparison, &comparison->trials.items[i], results);
        bool complete = ++comparison->trials_done == comparison->trials_due && !interrupt_signal();
        if (json_array_size(workloads) > kept && !save(results, complete, folder, error))
            return false;
    }
    return true;
}
