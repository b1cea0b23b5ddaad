/* Misses from valgrind: from our own tool, or from cachegrind. Nothing is timed, so as many run at
 * once as there are CPUs. */
#include "harness/compare/row.h"

#include "harness/process/layout.h"
#include "harness/simulator/huge_mode.h"
#include "harness/worker/batch.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Unless cache misses were asked for by name, a longer simulation than this is not begun. */
enum { MOST_UNASKED_OPERATIONS = 50 * 1000 * 1000, MOST_AT_ONCE = 8 };

/* Valgrind adds this to a tool's name. */
#if defined(__aarch64__)
#define PLATFORM_SUFFIX "-arm64-linux"
#else
#define PLATFORM_SUFFIX "-amd64-linux"
#endif

/* Run 2n is row n's PASS_CACHE_SET_UP, which only cachegrind needs, and run 2n + 1 its
 * PASS_CACHE_SIMULATED. */
struct simulated_run {
    int counts_fd;
    struct outcome *outcome; /* once it has ended */
};

struct simulation {
    struct measurement *measurement;
    const struct cache_method *cache;
    struct simulated_run *runs;
};

char *simulator_find(void) {
    return layout_find("libexec/alloclab/simulator" PLATFORM_SUFFIX, &(struct alab_error){0});
}

static char *geometry_flag(const char *name, const struct cache_geometry *cache) {
    return text_format("--%s=%" PRIu64 ",%u,%u", name, cache->bytes, cache->ways,
                       cache->line_bytes);
}

/* Valgrind looks for a tool in its own folder, so the name climbs out of that. */
static void add_simulator(text_list *command, const struct measurement *measurement,
                          int counts_fd) {
    const struct comparison *comparison = measurement->comparison;
    const struct cache_method *cache = &comparison->cache;
    enum huge_mode mode = workload_lacks_huge_pages(comparison, measurement->workload) ? HUGE_NEVER
                          : !strcmp(cache->huge_page_mode, "always")                   ? HUGE_ALWAYS
                          : !strcmp(cache->huge_page_mode, "madvise") ? HUGE_MADVISE
                                                                      : HUGE_NEVER;
    array_push(command, text_format("--tool=../../../../../../../../../../../..%.*s",
                                    (int)(strlen(cache->simulator) - strlen(PLATFORM_SUFFIX)),
                                    cache->simulator));
    array_push(command, geometry_flag("TLB", &cache->geometry[MISS_TLB]));
    array_push(command,
               text_format("--huge-pages=%d,%" PRIu64, mode, comparison->machine.huge_page_bytes));
    array_push(command, text_format("--counts-fd=%d", counts_fd));
}

static void add_cachegrind(text_list *command, const struct cache_method *cache, int counts_fd) {
    text_list_split(command, "--tool=cachegrind,--cache-sim=yes");
    array_push(command, geometry_flag("I1", &cache->geometry[MISS_L1D]));
    array_push(command, text_format("--cachegrind-out-file=/proc/self/fd/%d", counts_fd));
}

static text_list valgrind_command(const struct measurement *measurement, int counts_fd) {
    const struct cache_method *cache = &measurement->comparison->cache;
    text_list command = {0};
    text_list_split(&command, "valgrind,--command-line-only=yes,-q,--vgdb=no");
    if (cache->simulator)
        add_simulator(&command, measurement, counts_fd);
    else
        add_cachegrind(&command, cache, counts_fd);
    array_push(&command, geometry_flag("D1", &cache->geometry[MISS_L1D]));
    array_push(&command, geometry_flag("LL", &cache->geometry[MISS_LL]));
    array_push(&command, text_format("--max-threads=%u",
                                     500 + 2 * (measurement->threads +
                                                measurement->workload->totals.recorded_threads)));
    array_push(&command, NULL);
    return command;
}

static bool start_run(void *context, size_t run, struct worker *worker) {
    struct simulation *simulation = context;
    const struct row *row = &simulation->measurement->rows[run / 2];
    enum run_pass pass = run % 2 ? PASS_CACHE_SIMULATED : PASS_CACHE_SET_UP;
    if (row->status != OUTCOME_OK || (pass == PASS_CACHE_SET_UP && simulation->cache->simulator))
        return false;
    int counts_fd = simulation->runs[run].counts_fd = memfd_create("alloclab-cache", 0);
    text_list command = valgrind_command(simulation->measurement, counts_fd);
    struct run_method method;
    struct worker_request request =
        measurement_request(simulation->measurement, row, pass, &method);
    method.cpu_count = 0;
    request.wrapper = command.items;
    worker_start(worker, &request);
    text_list_free(&command);
    return true;
}

/* Reads the numbers of the last line that starts with `opening`. */
static bool read_line(FILE *file, const char *opening, uint64_t *numbers, size_t count) {
    bool found = false;
    rewind(file);
    for (char line[4096]; fgets(line, sizeof line, file);) {
        if (strncmp(line, opening, strlen(opening)) != 0) continue;
        char *cursor = line + strlen(opening);
        for (size_t i = 0; i < count; i++) numbers[i] = strtoull(cursor, &cursor, 10);
        found = true;
    }
    return found;
}

static bool read_cachegrind(FILE *file, uint64_t misses[MISS_KINDS]) {
    enum { INSTRUCTIONS = 0, D1_READ = 4, LL_READ, D1_WRITE = 7, LL_WRITE, EVENT_COUNT };
    uint64_t totals[EVENT_COUNT] = {0};
    read_line(file, "summary:", totals, EVENT_COUNT);
    misses[MISS_L1D] = totals[D1_READ] + totals[D1_WRITE];
    misses[MISS_LL] = totals[LL_READ] + totals[LL_WRITE];
    return totals[INSTRUCTIONS] > 0 &&
           read_line(file, "events: Ir I1mr ILmr Dr D1mr DLmr Dw D1mw DLmw", NULL, 0);
}

/* Closes `fd`. */
static bool read_misses(const struct cache_method *cache, int fd, uint64_t misses[MISS_KINDS]) {
    FILE *file = fdopen(fd, "r");
    if (!file) return false;
    bool found = cache->simulator ? read_line(file, "misses:", misses, MISS_KINDS)
                                  : read_cachegrind(file, misses);
    fclose(file);
    return found;
}

/* Returns the one to be taken in. */
static const struct outcome *take_off(const struct outcome *set_up, struct outcome *whole) {
    for (enum miss_kind kind = 0; kind < MISS_KINDS; kind++)
        whole->misses[kind] -=
            whole->misses[kind] < set_up->misses[kind] ? whole->misses[kind] : set_up->misses[kind];
    return set_up->status == OUTCOME_OK ? whole : set_up;
}

static void finish_run(void *context, size_t run, struct worker *worker) {
    struct simulation *simulation = context;
    struct simulated_run *ended = &simulation->runs[run], *pair = &simulation->runs[run / 2 * 2];
    struct outcome *outcome = ended->outcome = memory_zeroed(1, sizeof *outcome);
    *outcome = worker->job->outcome;
    if (!read_misses(simulation->cache, ended->counts_fd, outcome->misses) &&
        outcome->status == OUTCOME_OK) {
        outcome->status = OUTCOME_FAILED;
        alab_error_set(&outcome->cause, ALAB_ERROR_FAILURE,
                       "valgrind wrote no counts that we know");
    }
    bool is_pair = pair[0].outcome && pair[1].outcome;
    if (is_pair || simulation->cache->simulator)
        row_absorb(simulation->measurement, &simulation->measurement->rows[run / 2],
                   PASS_CACHE_SIMULATED,
                   is_pair ? take_off(pair[0].outcome, pair[1].outcome) : outcome);
}

static void show_progress(void *context, double done) {
    const struct simulation *simulation = context;
    measurement_show_progress(simulation->measurement, done, "simulating caches");
}

static bool is_too_long_to_simulate(struct measurement *measurement) {
    if (!measurement->comparison->settings.metrics_are_default ||
        measurement->operations <= MOST_UNASKED_OPERATIONS)
        return false;
    char *warning =
        text_format("Simulated misses are left out, as %s operations are slow to simulate; "
                    "name cache in --metrics to have them.",
                    figure_count(measurement->operations).text);
    terminal_warn("%s: %s", measurement->workload->name, warning);
    array_push(&measurement->workload->warnings, warning);
    return true;
}

void measurement_simulate_caches(struct measurement *measurement) {
    if (is_too_long_to_simulate(measurement)) return;
    size_t count = 2 * measurement_rows_in(measurement, PASS_CACHE_SIMULATED);
    size_t cpus = machine_usable_cpus(&measurement->comparison->machine);
    struct simulation simulation = {measurement, &measurement->comparison->cache,
                                    memory_zeroed(count, sizeof *simulation.runs)};
    worker_batch_run(&(struct worker_batch){count, cpus < MOST_AT_ONCE ? cpus : MOST_AT_ONCE,
                                            .context = &simulation, start_run, finish_run,
                                            show_progress});
    for (size_t i = 0; i < count; i++) free(simulation.runs[i].outcome);
    free(simulation.runs);
}
