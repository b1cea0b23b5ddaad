#include "workloads/trace/format/model.h"

#include <stdlib.h>
#include <string.h>

void model_destroy(struct model *model) {
    free(model->row.items);
    free(model->spare.items);
    free(model->exited.items);
}

const char *model_switch_thread(struct model *model, uint64_t thread) {
    if (thread > model->exited.count) return "threads are not numbered in order of appearance";
    if (thread >= MODEL_MAX_THREADS) return "there are more than 2^30 threads";
    if (thread == model->exited.count) array_push(&model->exited, false);
    if (model->exited.items[thread]) return "a thread has an event after its exit";
    model->thread = thread;
    model->thread_runs = true;
    return NULL;
}

void model_compact(struct model *model) {
    struct row_entry *row = model->row.items;
    size_t kept = 0;
    for (size_t place = 0; place < model->row.count; place++) {
        struct row_entry entry = row[place];
        row[kept] = entry;
        kept += entry.block != ROW_HOLE;
    }
    model->row.count = kept;
    memset(model->cursors, 0, sizeof model->cursors);
}
