/* Watches a recorded process through /proc: its RSS over time, its CPU time and its page table. */
#ifndef HARNESS_RECORD_WATCH_PROBE_H
#define HARNESS_RECORD_WATCH_PROBE_H

#include "harness/record/channel.h"
#include "workloads/trace/facts.h"

/* Samples lie at least `interval_ns` apart, but for those that were asked for. */
struct probe {
    pid_t pid;
    pid_t task;              /* a thread of it that still runs */
    int status, pagemap;     /* descriptors; -1 where we may not read */
    const struct ring *ring; /* which, like the recorder itself, is left out */
    const struct channel *channel;
    uint64_t interval_ns, due_ns;
    uint64_t cpu_before_ns, peak_before_bytes; /* as the trace began */
    uint64_t peak_anonymous_bytes;
};

/* One reading, which counts only if the image turns out to have been there until after it. */
struct probe_reading {
    uint64_t rss_bytes, anonymous_bytes, peak_bytes, cpu_ns;
    bool huge_pages_off;
};

void probe_open(struct probe *probe, pid_t pid, const struct ring *ring,
                const struct channel *channel);
/* Starts the samples, the peak and the CPU time of `facts` from now. */
void probe_begin(struct probe *probe, struct trace_facts *facts, bool resets_peak);
bool probe_read(struct probe *probe, struct probe_reading *reading);
void probe_keep(struct probe *probe, struct probe_reading reading, uint64_t time_ns,
                struct trace_facts *facts);
/* The whole of a file in the process's folder, with a null after it; null on failure. */
char *probe_file(const struct probe *probe, const char *name, size_t *length);
/* The figure of "\nNAME: 12 kB" in such a file, in bytes; 0 if there is none. */
uint64_t probe_figure(const char *text, const char *name);
bool probe_has_thread_named(const struct probe *probe, const char *name);
void probe_close(struct probe *probe);

#endif
