/* Cache misses: from the processor's counters where there are any, and else from callgrind. */
#include "harness/compare/row.h"

#include "harness/support/interrupt.h"
#include "workloads/run/event_counters.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/perf_event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Unless cache misses were asked for by name, a longer simulation than this is not begun. */
enum { MOST_UNASKED_OPERATIONS = 50 * 1000 * 1000, CHECK_INTERVAL_US = 10000 };

const char *cache_source_name(enum cache_source source) {
    return source == CACHE_HARDWARE ? "hardware" : "simulated";
}

void cache_set_events(struct run_method *method) {
    method->events[0] = (struct counted_event){
        PERF_TYPE_HW_CACHE, PERF_COUNT_HW_CACHE_L1D | PERF_COUNT_HW_CACHE_OP_READ << 8 |
                                PERF_COUNT_HW_CACHE_RESULT_MISS << 16};
    method->events[1] = (struct counted_event){PERF_TYPE_HARDWARE, PERF_COUNT_HW_CACHE_MISSES};
}

static bool has_hardware_counters(struct alab_error *why_not) {
    struct run_method method;
    cache_set_events(&method);
    for (int i = 0; i < RUN_CACHE_EVENTS; i++) {
        int fd = event_counter_open(method.events[i]);
        if (fd < 0)
            return alab_fail(why_not,
                             "no hardware cache counters can be used here "
                             "(perf_event_open: %s)",
                             strerror(errno));
        close(fd);
    }
    return true;
}

static bool is_on_path(const char *program) {
    const char *folders = getenv("PATH");
    bool found = false;
    for (const char *next = folders ? folders : "/usr/bin"; *next && !found; next += *next == ':') {
        int length = (int)strcspn(next, ":");
        char *path = text_format("%.*s/%s", length, next, program);
        found = access(path, X_OK) == 0;
        free(path);
        next += length;
    }
    return found;
}

/* The simulator wants a power of two of sets, so the ways take up the difference. */
static struct cache_geometry for_simulator(struct cache_geometry cache, uint64_t chosen_bytes) {
    if (chosen_bytes) cache.bytes = chosen_bytes;
    uint64_t lines = cache.bytes / cache.line_bytes, sets = 1;
    while (sets * 2 * (cache.ways ? cache.ways : 8) <= lines) sets *= 2;
    cache.ways = (uint32_t)(lines / sets);
    cache.bytes = sets * cache.ways * cache.line_bytes;
    return cache;
}

static void choose_geometry(struct comparison *comparison) {
    const struct machine *machine = &comparison->machine;
    const struct compare_settings *settings = &comparison->settings;
    struct cache_geometry first = {32 * 1024, 1, 64, 8}, last = {1024 * 1024, 2, 64, 16};
    const char *origin = "assumed, as this machine reports no private cache beyond the first";
    for (uint32_t i = 0; i < machine->cache_count; i++) {
        if (i == 0) first = machine->caches[0];
        if (i == 0 || !machine->caches[i].is_private) continue;
        last = machine->caches[i];
        origin = "this machine's largest private cache; --cache-ll sets another";
    }
    comparison->cache =
        (struct cache_method){CACHE_SIMULATED, for_simulator(first, settings->l1d_bytes),
                              for_simulator(last, settings->ll_bytes)};
    array_push(
        &comparison->notes,
        text_format("Cache misses are simulated by valgrind, as data reads and writes on one "
                    "core. The last level is %s (%s).",
                    figure_bytes((double)comparison->cache.ll.bytes).text,
                    settings->ll_bytes ? "as chosen" : origin));
}

bool cache_choose_method(struct comparison *comparison, struct alab_error *error) {
    struct compare_settings *settings = &comparison->settings;
    if (!settings->wants[METRIC_CACHE]) return true;
    bool wants_simulation =
        settings->cache_source == CACHE_SIMULATED ||
        (settings->cache_source == CACHE_AUTO && (settings->l1d_bytes || settings->ll_bytes));
    if (!wants_simulation && has_hardware_counters(error)) {
        comparison->cache.source = CACHE_HARDWARE;
        array_push(&comparison->notes,
                   text_copy("Cache misses are the processor's counts in user mode: first-level "
                             "data read misses, and what the kernel calls cache-misses."));
        return true;
    }
    if (settings->cache_source == CACHE_HARDWARE) return false;
    if (is_on_path("valgrind")) {
        choose_geometry(comparison);
        return true;
    }
    if (!settings->metrics_are_default)
        return alab_fail(error, "simulating caches needs valgrind, which is not on PATH");
    terminal_warn("cache misses are left out: there are no hardware counters, and no valgrind");
    settings->wants[METRIC_CACHE] = false;
    return true;
}

struct simulation {
    struct row *row; /* null when none is running in this place */
    struct worker worker;
    int counts_fd;
};

static char *geometry_flag(const char *name, const struct cache_geometry *cache) {
    return text_format("--%s=%" PRIu64 ",%u,%u", name, cache->bytes, cache->ways,
                       cache->line_bytes);
}

static void start_simulation(struct match *match, struct simulation *simulation, struct row *row) {
    const struct cache_method *cache = &match->comparison->cache;
    *simulation = (struct simulation){row, .counts_fd = memfd_create("alloclab-cache", 0)};
    text_list command = {0};
    text_list_split(&command, "valgrind,--command-line-only=yes,--tool=callgrind,-q,--vgdb=no,"
                              "--cache-sim=yes,--instr-atstart=no");
    array_push(&command, geometry_flag("I1", &cache->l1d));
    array_push(&command, geometry_flag("D1", &cache->l1d));
    array_push(&command, geometry_flag("LL", &cache->ll));
    array_push(&command,
               text_format("--callgrind-out-file=/proc/self/fd/%d", simulation->counts_fd));
    array_push(&command, text_format("--max-threads=%u",
                                     500 + 2 * (match->threads + match->trial->totals.lanes)));
    array_push(&command, NULL);

    struct run_method method;
    struct worker_request request = match_request(match, row, PASS_CACHE_SIMULATED, &method);
    method.cpu_count = 0; /* nothing is timed, so simulations share the CPUs */
    request.wrapper = command.items;
    worker_start(&simulation->worker, &request);
    text_list_free(&command);
}

/* Callgrind names its events on one line and totals them on another, leaving out final zeros. */
static bool read_counts(int fd, uint64_t counts[RUN_CACHE_EVENTS]) {
    static const char events[] = "events: Ir Dr Dw I1mr D1mr D1mw ILmr DLmr DLmw\n";
    enum { INSTRUCTIONS = 0, D1_READ = 4, D1_WRITE, LL_READ = 7, LL_WRITE, EVENT_COUNT };
    uint64_t totals[EVENT_COUNT] = {0};
    FILE *file = fdopen(fd, "r");
    if (!file) return false;
    bool as_expected = false;
    for (char line[4096]; fgets(line, sizeof line, file);) {
        as_expected |= strcmp(line, events) == 0;
        char *cursor = line + strlen("totals:");
        if (strncmp(line, "totals:", strlen("totals:")) != 0) continue;
        for (int i = 0; i < EVENT_COUNT; i++) totals[i] += strtoull(cursor, &cursor, 10);
    }
    fclose(file);
    counts[0] = totals[D1_READ] + totals[D1_WRITE];
    counts[1] = totals[LL_READ] + totals[LL_WRITE];
    return as_expected && totals[INSTRUCTIONS] > 0;
}

static void finish_simulation(struct match *match, struct simulation *simulation) {
    struct outcome *outcome = &simulation->worker.job->outcome;
    if (!read_counts(simulation->counts_fd, outcome->event_counts) &&
        outcome->status == OUTCOME_OK) {
        outcome->status = OUTCOME_FAILED;
        alab_error_set(&outcome->cause, ALAB_ERROR_FAILURE,
                       "callgrind wrote no counts that we know");
    }
    row_absorb(match, simulation->row, PASS_CACHE_SIMULATED, outcome);
    worker_dispose(&simulation->worker);
    simulation->row = NULL;
}

static bool is_too_long_to_simulate(struct match *match) {
    if (!match->comparison->settings.metrics_are_default ||
        match->operations <= MOST_UNASKED_OPERATIONS)
        return false;
    char *warning = text_format("Cache misses are left out, as simulating %s operations is slow; "
                                "name them in --metrics to have them.",
                                figure_count(match->operations).text);
    terminal_warn("%s: %s", match->trial->name, warning);
    array_push(&match->trial->warnings, warning);
    return true;
}

void match_simulate_caches(struct match *match) {
    if (is_too_long_to_simulate(match)) return;
    struct simulation places[8] = {0};
    size_t place_count = match->comparison->machine.cpu_count, next_row = 0, running = 0;
    if (place_count > COUNT_OF(places)) place_count = COUNT_OF(places);
    do {
        for (struct simulation *place = places; place < places + place_count; place++) {
            if (place->row && worker_has_ended(&place->worker)) {
                finish_simulation(match, place);
                running--;
            }
            while (!place->row && next_row < match->row_count) {
                struct row *row = &match->rows[next_row++];
                if (row->status != OUTCOME_OK || interrupt_signal()) continue;
                start_simulation(match, place, row);
                running++;
            }
        }
        match_show_progress(match, (double)(next_row - running) / (double)match->row_count,
                            "simulating caches");
        usleep(CHECK_INTERVAL_US);
    } while (running);
}
