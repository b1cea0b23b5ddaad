/* One run of `alloclab compare`: every workload on every allocator. */
#ifndef HARNESS_COMPARE_COMPARISON_H
#define HARNESS_COMPARE_COMPARISON_H

#include "harness/cli/command.h"
#include "harness/live/script.h"
#include "harness/machine/miss_events.h"
#include "harness/process/preload_obstacle.h"
#include "harness/record/record.h"
#include "harness/results/results.h"
#include "harness/text/terminal.h"
#include "harness/worker/launch.h"
#include "workloads/run/workload.h"
#include "workloads/system/random.h"
#include "workloads/trace/replay/planner.h"

enum metric { METRIC_TIME, METRIC_MEMORY, METRIC_LATENCY, METRIC_CACHE, METRIC_COUNT };
#define METRIC_CHOICES "time|memory|latency|cache"

enum cache_source { CACHE_AUTO, CACHE_HARDWARE, CACHE_SIMULATED, CACHE_CACHEGRIND };
#define CACHE_SOURCE_CHOICES "auto|hardware|simulated|cachegrind"
enum replay_threads { THREADS_REAL, THREADS_ONE };
enum replay_pace { PACE_RECORDED, PACE_FAST };
#define PACE_CHOICES "recorded|fast"
enum huge_pages { HUGE_PAGES_RECORDED, HUGE_PAGES_SYSTEM, HUGE_PAGES_OFF };
#define HUGE_PAGES_CHOICES "recorded|system|off"
#define HUGE_PAGES_FLAG                                                                            \
    {                                                                                              \
        0, "huge-pages", HUGE_PAGES_CHOICES,                                                       \
            "transparent huge pages for all allocators: the system's, unless the\n"                \
            "recorded program had them off (default); the system's; or none"                       \
    }

/* docs/method.md explains each. */
struct compare_settings {
    bool wants[METRIC_COUNT];
    bool metrics_are_default; /* then a cache simulation that cannot or should not run is skipped */
    uint64_t runs;            /* 0: until `precision` or `budget_ns` */
    uint64_t repeats;         /* of the passes other than time */
    bool repeats_are_default; /* then a long paced replay has only those that fit side by side */
    uint64_t cpus;            /* 0: the recording's, or else this machine's */
    double precision;
    uint64_t budget_ns, idle_ns, seed;
    struct worker_limits limits;
    enum run_touch touch;
    enum replay_threads threads;
    enum replay_pace pace;
    enum replay_requestor requestor;
    enum huge_pages huge_pages;
    enum cache_source cache_source;
    uint64_t l1d_bytes, ll_bytes;      /* 0: the machine's */
    uint64_t tlb_entries;              /* 0: the usual number */
    uint64_t shard_index, shard_count; /* from 1; both 0 without --shard */
    struct live_script script;
    bool verify, live, no_replay, resume;
};

/* Where an allocator or workload stands in a sweep. All null when it is not varied. */
struct sweep_point {
    char *base, *value;
    double number; /* NAN for a word */
};

struct compared_allocator {
    struct allocator_choice choice;
    char *label; /* the spec, made unique */
    struct sweep_point sweep;
    /* From the probe. */
    struct alab_identity identity;
    uint32_t capabilities;
    struct allocator_choice as_malloc; /* with --live, for backends and peers */
    struct alab_error failure;         /* kind is ALAB_ERROR_NONE when it can run */
};

enum workload_source { SOURCE_TRACE, SOURCE_BUILT_IN, SOURCE_LIVE, SOURCE_PROCESSES };

/* What a trace says of the real process. `process` points to copies that belong to this. */
struct recorded_process {
    struct trace_process process;
    bool is_ours; /* recorded by this very command, so the libraries that it names may be loaded */
};

struct compared_workload {
    enum workload_source kind;
    char *name;                      /* unique */
    char *source;                    /* a path, a spec, or a command line */
    const struct workload *built_in; /* SOURCE_BUILT_IN */
    struct sweep_point sweep;
    text_list warnings;

    /* SOURCE_LIVE */
    char **program;
    const char *program_input;
    int expected_status;
    struct malloc_habits malloc;
    enum preload_obstacle obstacle; /* of a command that could not be recorded */
    uint64_t recorded_run_ns;       /* what a run is expected to take */

    const struct plan_watch *watch; /* SOURCE_TRACE: then it has only a memory plan, for that */

    /* Between workload_open_inputs and workload_close_inputs; else -1. */
    int input_fd, memory_input_fd;

    /* SOURCE_TRACE, from workload_open_inputs on. */
    struct plan_totals totals;
    struct recorded_process recorded;
    bool is_paced, has_trace_warnings;

    /* SOURCE_PROCESSES: a trace for each, with these three set as in its saved_image. */
    ARRAY_OF(struct compared_workload) processes;
    uint64_t start_ns, copied_bytes;
    bool is_forked;
};

enum miss_source { MISSES_LEFT_OUT, MISSES_COUNTED, MISSES_SIMULATED };

/* The two levels of cache have one source. The rest is set only for the sources that are used. */
struct cache_method {
    enum miss_source sources[MISS_KINDS];
    struct miss_events events[MISS_KINDS];
    struct cache_geometry geometry[MISS_KINDS]; /* a line of the TLB is a small page */
    const char *huge_page_mode;                 /* always, madvise or never */
    char *simulator;                            /* the path of ours; null for cachegrind */
};

struct comparison {
    struct compare_settings settings;
    struct machine machine;
    struct cache_method cache;
    struct record_options recording; /* for a command; comparison_record fills in the rest */
    ARRAY_OF(struct compared_allocator) allocators;
    ARRAY_OF(struct compared_workload) workloads;
    int64_t bare_bytes; /* see struct run_method */
    bool has_mover;     /* so replays use one thread and the general loop, for everyone */
    char *sweep_key;    /* or null */
    bool sweeps_allocators;
    text_list notes; /* on the method */
    struct random shuffler;
    struct progress progress;
    size_t workloads_due, workloads_done;
};

/* comparison.c */
void comparison_free(struct comparison *comparison);
/* That of --output, or else a new name. The caller frees it. */
char *comparison_folder(const struct arguments *arguments);

/* settings.c */
extern const struct flag compare_flags[];
bool settings_read(struct comparison *comparison, const struct arguments *arguments,
                   struct alab_error *error);

/* allocators.c; they are chosen after the workloads, on which the default ones depend. */
bool comparison_choose_allocators(struct comparison *comparison, const struct arguments *arguments,
                                  struct alab_error *error);
bool comparison_add_allocator(struct comparison *comparison, const char *spec,
                              struct alab_error *error);
/* Opens each in a worker. Only a usage error fails; other failures become failed rows. */
bool comparison_probe_allocators(struct comparison *comparison, struct alab_error *error);
void compared_allocator_free(struct compared_allocator *allocator);

/* workloads.c */
bool comparison_choose_workloads(struct comparison *comparison, const struct arguments *arguments,
                                 struct alab_error *error);
/* Adds a workload as typed on the command line. */
bool comparison_add_workload(struct comparison *comparison, const char *typed,
                             struct alab_error *error);
/* Adds one by its parts, with a name made unique. The pointer lasts until the next is added. */
struct compared_workload *comparison_append_workload(struct comparison *comparison,
                                                     enum workload_source kind, const char *name,
                                                     const char *source);
void compared_workload_free(struct compared_workload *workload);

/* inputs.c: the files that a workload's workers read. */
bool workload_open_inputs(struct comparison *comparison, struct compared_workload *workload,
                          struct alab_error *error);
void workload_close_inputs(struct compared_workload *workload);
/* The CPU count that its allocators are shown. */
uint32_t workload_cpus(const struct comparison *comparison,
                       const struct compared_workload *workload);
/* Whether its program had transparent huge pages off, and the replay follows that. */
bool workload_follows_small_pages(const struct compare_settings *settings,
                                  const struct compared_workload *workload);
/* Whether its workers go without transparent huge pages: by the flag, or as the program did. */
bool workload_lacks_huge_pages(const struct comparison *comparison,
                               const struct compared_workload *workload);

/* recording.c: the real process, and how to set a replay beside it. */
void recorded_process_keep(struct recorded_process *recorded, const struct trace_process *process);
void recorded_process_free(struct recorded_process *recorded);
/* The allocator that it ran on. Fails if a file from elsewhere would choose code to be loaded. */
bool recorded_process_allocator(const struct recorded_process *recorded,
                                struct allocator_choice *choice, struct alab_error *error);
/* Null when the trace does not know its process. */
json_t *recorded_process_describe(const struct recorded_process *recorded);

/* program.c: records `program` into `folder` and adds its workloads. */
bool comparison_record(struct comparison *comparison, char **program, const char *folder,
                       struct alab_error *error);
/* Whether the program of a live workload would really run on the allocator that it is given. */
bool workload_can_run_live(const struct compared_workload *workload, struct alab_error *why_not);

/* live.c: adds the script to results.json's `method`. */
void live_describe_method(const struct live_script *script, json_t *method);
/* Then its memory has a pass of its own. */
bool live_run_is_short(const struct compared_workload *workload);

/* processes.c: adds the sum of a recording's processes as a workload, if the command forks. */
struct record_result;
void comparison_add_processes(struct comparison *comparison, const char *name,
                              const struct record_result *recording);

/* sweep.c: replaces each allocator or workload that has the key by one for each value. */
bool sweep_apply(struct comparison *comparison, const char *sweep, struct alab_error *error);
void sweep_point_free(struct sweep_point *point);

/* cache.c */
bool cache_choose_method(struct comparison *comparison, struct alab_error *error);

bool cache_method_uses(const struct cache_method *cache, enum miss_source source);
/* results.json's `method.cache`. */
json_t *cache_describe_method(const struct comparison *comparison);

/* describe.c: results.json, less the workloads and rows. */
json_t *comparison_describe(const struct comparison *comparison, char *const *command);
json_t *workload_describe(const struct compared_workload *workload);

/* schedule.c. Saves after every workload, so that even a kill loses only the one in hand. */
bool comparison_measure(struct comparison *comparison, json_t *results, const char *folder,
                        struct alab_error *error);

/* measure.c: adds the workload and its rows to `results`. */
void workload_measure(struct comparison *comparison, struct compared_workload *workload,
                      json_t *results);

#endif
