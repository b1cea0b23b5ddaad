/* Opens the allocator of a collector workload, and reports its pauses and counters. */
#include "workloads/managed/mutator.h"

#include <inttypes.h>
#include <stdio.h>

static bool probe(const char *spec, char *version, size_t version_bytes, struct alab_error *error) {
    struct alab_managed *heap = alab_managed_open(spec, error);
    snprintf(version, version_bytes, "%s", ALLOCLAB_VERSION);
    return heap && alab_managed_close(heap, error);
}

const struct collector managed_collector = {&alab_managed_schema, probe};

static void record_pause(const struct alab_collection *collection, void *run) {
    run_add_pause(run, collection->start_ns, collection->pause_ns,
                  collection->kind != ALAB_COLLECT_YOUNG);
}

static void open_managed(struct mutator *m, struct run *run) {
    static const struct alab_managed_class node = {.name = "Node", .index = MUTATOR_CLASS_NODE};
    static const struct alab_managed_class bytes = {.name = "Bytes", .index = MUTATOR_CLASS_BYTES};
    struct alab_error error;
    m->managed = alab_managed_open(run->allocator_spec, &error);
    if (!m->managed) run_fail(run, "%s", error.message);
    if (!alab_managed_define_class(m->managed, &node) ||
        !alab_managed_define_class(m->managed, &bytes))
        run_fail(run, "out of memory: the managed heap cannot define a class");
    alab_managed_observe(m->managed, record_pause, run);
}

void mutator_open(struct mutator *m, struct run *run) {
    *m = (struct mutator){.heap = run->heap, .client = run_client(run, 0)};
    if (run->heap) {
        m->kind = m->client->observed ? MUTATOR_OBSERVED : MUTATOR_EXPLICIT;
    } else if (alab_spec_names(run->allocator_spec, alab_managed_schema.name)) {
        m->kind = MUTATOR_MANAGED;
        open_managed(m, run);
    } else {
        m->kind = MUTATOR_BDWGC;
        bdwgc_open(&m->bdwgc, run);
    }
}

void mutator_begin(struct mutator *m, struct run *run) {
    mutator_open(m, run);
    run_begin(run);
}

static void trim(void *context) {
    struct mutator *m = context;
    if (m->kind == MUTATOR_MANAGED)
        alab_managed_collect(m->managed, ALAB_COLLECT_COMPACT);
    else
        bdwgc_trim(&m->bdwgc);
}

static void report_managed(struct mutator *m, struct run *run) {
    struct alab_statistics statistics;
    alab_managed_statistics(m->managed, &statistics);
    for (size_t i = 0; i < statistics.counter_count; i++)
        run_set_counter(run, statistics.counters[i].name, statistics.counters[i].value);
}

void mutator_end(struct mutator *m) {
    struct run *run = m->client->run;
    if (mutator_frees(m->kind)) {
        run_end(run);
        return;
    }
    run_pause(run);
    if (m->kind == MUTATOR_MANAGED)
        report_managed(m, run);
    else
        bdwgc_report(&m->bdwgc, run);
    run_end_with(run, trim, m);
    struct alab_error error;
    if (!alab_managed_close(m->managed, &error)) run_fail(run, "%s", error.message);
}

void mutator_expect(struct mutator *m, uint64_t found, uint64_t expected, const char *what) {
    if (found == expected) return;
    run_fail(m->client->run, "the heap is damaged: %s is %" PRIu64 " instead of %" PRIu64, what,
             found, expected);
}
