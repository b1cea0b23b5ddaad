/* Results made in parts: shards, and comparisons that were interrupted. */
#include "harness/results/results.h"

#include <string.h>

void results_copy_workload(json_t *to, const json_t *from, json_t *workload) {
    json_array_append(json_object_get(to, "workloads"), workload);
    size_t i;
    json_t *row;
    json_array_foreach (json_object_get(from, "rows"), i, row) {
        if (strcmp(json_text_at(row, "workload"), json_text_at(workload, "name")) == 0)
            json_array_append(json_object_get(to, "rows"), row);
    }
}

json_t *results_finished_workload(const json_t *results, const char *name) {
    json_t *workload = json_find(json_object_get(results, "workloads"), "name", name);
    return json_is_true(json_object_get(workload, "interrupted")) ? NULL : workload;
}
