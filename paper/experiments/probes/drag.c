/* What it would cost a program to have a region for each job. The program calls malloc_trim before
 * its first job and after each. A block that is born and freed within one region is kept until that
 * region ends; every other stays with malloc. A resize leaves nothing behind, which favours
 * regions.
 *
 * Prints the most bytes held during the jobs, as recorded and with regions. If BLOCKS is not 0, a
 * region also ends when it has that many. */
#include "paper/experiments/probes/trace_events.h"
#include "workloads/system/memory.h"
#include "workloads/system/numbers.h"

struct peaks {
    uint64_t live_bytes, held_bytes;
};

/* Regions are numbered from 1; 0 is the time before the first job. `dead_bytes` and `blocks` are
 * the current region's. `pending` becomes `peaks` when a job ends, so that exit does not count. */
struct simulation {
    uint64_t most_blocks, blocks, region, jobs, live_bytes, dead_bytes;
    ARRAY_OF(uint64_t) born_in; /* by the trace's ID */
    struct peaks pending, peaks;
};

static void begin_region(struct simulation *run) {
    run->region++;
    run->blocks = run->dead_bytes = 0;
}

static void note_operation(const struct trace_event *event, struct simulation *run) {
    array_reserve(&run->born_in, (size_t)event->block + 1);
    uint64_t *born_in = &run->born_in.items[event->block];
    if (event->kind == TRACE_FREE) {
        run->live_bytes -= event->size;
        if (*born_in == run->region) run->dead_bytes += event->size;
    } else if (event->kind == TRACE_RESIZE) {
        run->live_bytes += event->size - event->old_size;
    } else {
        if (run->region && run->most_blocks && run->blocks == run->most_blocks) begin_region(run);
        run->blocks++;
        run->live_bytes += event->size;
        *born_in = run->region;
    }
}

static void note_event(const struct trace_event *event, void *context) {
    struct simulation *run = context;
    if (trace_event_is_operation(event)) note_operation(event, run);
    if (event->kind == TRACE_TRIM) {
        run->jobs += run->region > 0;
        run->peaks = run->pending;
        begin_region(run);
    }
    if (!run->region) return;
    raise_to(&run->pending.live_bytes, run->live_bytes);
    raise_to(&run->pending.held_bytes, run->live_bytes + run->dead_bytes);
}

int main(int argc, char **argv) {
    probe_require(argc == 3, "usage: drag TRACE BLOCKS");
    struct simulation run = {.most_blocks = strtoull(argv[2], NULL, 10)};
    probe_each_event(argv[1], note_event, &run);
    free(run.born_in.items);
    probe_require(run.jobs > 0, "the trace has no job between two calls of malloc_trim");
    printf("{\"jobs\": %llu, \"live_bytes\": %llu, \"held_bytes\": %llu}\n",
           (unsigned long long)run.jobs, (unsigned long long)run.peaks.live_bytes,
           (unsigned long long)run.peaks.held_bytes);
    return 0;
}
