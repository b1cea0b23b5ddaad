/* The flags of `compare`. */
#include "harness/compare/comparison.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { DEFAULT_REPEATS = 3 };

const struct flag compare_flags[] = {
    {'a', "allocators", "SPEC,...",
     "what to compare; ratios are to the first. Default: glibc, the other\n"
     "peers that are installed, and slab. See 'alloclab list'"},
    {'m', "metrics", "LIST", "any of time,memory,latency,cache (default: all four)"},
    {'o', "output", "DIR", "where results go (default: a new folder in alloclab-results/)"},
    {0, "overwrite", NULL, "replace results that are already in DIR"},
    {0, "resume", NULL, "keep the workloads that are finished in DIR, and run the rest"},
    {0, "shard", "I/N", "run only part I of N (from 1) of the workloads; see 'merge'"},
    {0, "no-report", NULL, "write results.json and summary.csv, but no page or plots"},
    {0, "runs", "N", "time exactly N rounds, instead of going by the next two"},
    {0, "precision", "SHARE", "stop once every ratio is known this closely (default: 2%)"},
    {0, "budget", "TIME", "or once a workload has been timed this long (default: 10s)"},
    {0, "idle", "TIME", "wait this long before each timed run, to time a cold start"},
    {0, "repeats", "N", "runs of the memory, latency and counter passes (default: 3)"},
    {0, "sweep", "[NAME:]KEY=V,...", "vary one option of the allocators or the workloads"},
    {0, "live", NULL,
     "with a COMMAND: also run it on each allocator, for its time and the\n"
     "memory of all its processes"},
    {0, "no-replay", NULL, "with --live: make only the live runs, and no recording"},
    LIVE_SCRIPT_FLAGS,
    {0, "pace", PACE_CHOICES,
     "the memory pass follows the trace's clock (default), or never waits"},
    {0, "cpus", "N", "replay as on a host with N CPUs (default: the recording's count)"},
    {0, "verify", NULL, "first replay once with every block filled and checked"},
    {0, "touch", TOUCH_CHOICES,
     "what is written to a new block (default: first, its first byte;\n"
     "the memory pass writes the pages that the program wrote)"},
    {0, "threads", "real|one", "replay on the recorded threads (default), or in order on one"},
    {0, "requestor", REQUESTOR_CHOICES,
     "who a replayed block is allocated for, on heaps with requestors"},
    HUGE_PAGES_FLAG,
    {0, "cache-source", CACHE_SOURCE_CHOICES,
     "counters where there are any (default), else a simulation"},
    {0, "cache-l1d", "SIZE", "simulated first level (default: this machine's)"},
    {0, "cache-ll", "SIZE", "simulated last level (default: this machine's L2)"},
    {0, "cache-tlb", "N", "entries of the simulated TLB (default: 2048)"},
    {0, "time-limit", "TIME", "a longer run, its waits aside, fails (default: 5m)"},
    {0, "memory-limit", "SIZE",
     "so does one with more resident (default: 3/4 of memory, or of\n"
     "the cgroup's limit)"},
    {0, "seed", "N", "for the order within rounds (default: a new one, which is saved)"},
    {0},
};

#define AT(field) offsetof(struct compare_settings, field)
static const struct alab_option values[] = {
    {"runs", ALAB_OPTION_COUNT, AT(runs), .minimum = 1, .maximum = 100000},
    {"repeats", ALAB_OPTION_COUNT, AT(repeats), .minimum = 1, .maximum = 100},
    {"precision", ALAB_OPTION_REAL, AT(precision), "2%", .maximum = 0.5},
    {"budget", ALAB_OPTION_DURATION, AT(budget_ns), "10s"},
    {"idle", ALAB_OPTION_DURATION, AT(idle_ns), .maximum = 3600e9},
    {"seed", ALAB_OPTION_COUNT, AT(seed), .maximum = 0x1p53},
    {"time-limit", ALAB_OPTION_DURATION, AT(limits.time_ns), "5m", .minimum = 1e6},
    {"memory-limit", ALAB_OPTION_BYTES, AT(limits.memory_bytes), .minimum = 1 << 20},
    {"pace", ALAB_OPTION_CHOICE, AT(pace), "recorded", .choices = PACE_CHOICES},
    {"cpus", ALAB_OPTION_COUNT, AT(cpus), .minimum = 1, .maximum = RUN_MAX_CPUS},
    {"touch", ALAB_OPTION_CHOICE, AT(touch), "first", .choices = TOUCH_CHOICES},
    {"threads", ALAB_OPTION_CHOICE, AT(threads), "real", .choices = "real|one"},
    {"requestor", ALAB_OPTION_CHOICE, AT(requestor), "none", .choices = REQUESTOR_CHOICES},
    {"huge-pages", ALAB_OPTION_CHOICE, AT(huge_pages), "recorded", .choices = HUGE_PAGES_CHOICES},
    {"cache-source", ALAB_OPTION_CHOICE, AT(cache_source), "auto", .choices = CACHE_SOURCE_CHOICES},
    {"cache-l1d", ALAB_OPTION_BYTES, AT(l1d_bytes), .minimum = 4096, .maximum = 1 << 30},
    {"cache-ll", ALAB_OPTION_BYTES, AT(ll_bytes), .minimum = 4096, .maximum = 1 << 30},
    {"cache-tlb", ALAB_OPTION_COUNT, AT(tlb_entries), .minimum = 1, .maximum = 1 << 20},
};

static bool read_metrics(struct compare_settings *settings, const struct arguments *arguments,
                         struct alab_error *error) {
    static const struct alab_option option = {"--metrics", ALAB_OPTION_CHOICE,
                                              .choices = METRIC_CHOICES};
    text_list names = arguments_list(arguments, "metrics");
    settings->metrics_are_default = names.count == 0;
    for (int metric = 0; metric < METRIC_COUNT; metric++) settings->wants[metric] = !names.count;
    bool known = true;
    for (size_t i = 0; i < names.count && known; i++) {
        int metric;
        known = alab_option_parse(&option, names.items[i], &metric, error);
        if (known) settings->wants[metric] = true;
    }
    text_list_free(&names);
    return known;
}

static bool read_shard(struct compare_settings *settings, const char *text,
                       struct alab_error *error) {
    if (!text) return true;
    char *end;
    settings->shard_index = strtoull(text, &end, 10);
    if (*end == '/') settings->shard_count = strtoull(end + 1, &end, 10);
    if (!*end && settings->shard_index >= 1 && settings->shard_index <= settings->shard_count &&
        settings->shard_count <= RESULTS_MAX_WORKLOADS)
        return true;
    return alab_refuse(error, "--shard takes I/N with I from 1 to N, and N up to %d, not '%s'",
                       RESULTS_MAX_WORKLOADS, text);
}

static bool check_together(const struct compare_settings *settings,
                           const struct arguments *arguments, struct alab_error *error) {
    if (settings->live && !arguments->program)
        return alab_refuse(error, "--live needs a command: compare --live -- COMMAND");
    if (settings->no_replay && !settings->live)
        return alab_refuse(error, "--no-replay needs --live, or nothing is left to measure");
    if (settings->live && !settings->wants[METRIC_TIME] && !settings->wants[METRIC_MEMORY])
        return alab_refuse(error, "--live measures time and memory, and --metrics has neither");
    if (settings->script.score.pattern && !(settings->live && settings->wants[METRIC_TIME]))
        return alab_refuse(error, "--score is taken from timed live runs: it needs --live, and "
                                  "time among --metrics");
    if (arguments->program && (settings->resume || settings->shard_count))
        return alab_refuse(error,
                           "--resume and --shard need saved traces; 'alloclab record' makes one");
    return !settings->resume || arguments_has(arguments, "output") ||
           alab_refuse(error, "--resume needs the folder to go on in: -o DIR");
}

static void note_ignored_variables(void) {
    for (char **entry = environ; *entry; entry++)
        if (variable_affects_allocators(*entry))
            terminal_warn("measured runs do not inherit %.*s; to set a variable for one allocator, "
                          "use SPEC:env.NAME=value",
                          (int)strcspn(*entry, "="), *entry);
}

bool settings_read(struct comparison *comparison, const struct arguments *arguments,
                   struct alab_error *error) {
    struct compare_settings *settings = &comparison->settings;
    settings->limits.memory_bytes = machine_run_limit_bytes(&comparison->machine);
    settings->seed = random_mix((uint64_t)time(NULL) << 22 ^ (uint64_t)getpid()) % 1000000000;
    settings->verify = arguments_has(arguments, "verify");
    settings->live |= arguments_has(arguments, "live");
    settings->no_replay = arguments_has(arguments, "no-replay");
    settings->resume = arguments_has(arguments, "resume");
    for (size_t i = 0; i < COUNT_OF(values); i++)
        if (!arguments_read(arguments, &values[i], settings, error)) return false;
    if (!read_metrics(settings, arguments, error) ||
        !read_shard(settings, arguments_value(arguments, "shard"), error) ||
        !live_script_read(&settings->script, arguments, error) ||
        !check_together(settings, arguments, error))
        return false;
    settings->repeats_are_default = !settings->repeats;
    if (!settings->repeats)
        settings->repeats =
            settings->runs && settings->runs < DEFAULT_REPEATS ? settings->runs : DEFAULT_REPEATS;
    comparison->shuffler.state = settings->seed;
    note_ignored_variables();
    return true;
}
