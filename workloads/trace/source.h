/* Streams the events of a trace, or of any file that `import` reads. */
#ifndef WORKLOADS_TRACE_SOURCE_H
#define WORKLOADS_TRACE_SOURCE_H

#include "workloads/trace/event.h"

#include <alloclab/error.h>

#include <stddef.h>
#include <sys/types.h>

/* The recorded process at one moment, without the recorder's own pages. */
struct rss_sample {
    uint64_t time_ns, rss_bytes;
    uint64_t anonymous_bytes; /* the part that is not pages of files or of shared memory */
};

/* What the recording saw of the process, beside its calls. A field is 0 or null where unknown. */
struct trace_process {
    uint32_t cpu_count;      /* that it could run on */
    bool huge_pages_off;     /* transparent ones, as by PR_SET_THP_DISABLE */
    uint64_t duration_ns;    /* to its end or the window's, so at least the last event's time */
    uint64_t cpu_ns;         /* user and system, in that time */
    uint64_t opening_events; /* of a window: the first events, which make the blocks then live */
    const char *allocator;   /* a spec that reproduces the malloc it ran on, settings included */
    uint64_t peak_rss_bytes; /* exact, so it may exceed every sample */
    uint64_t start_anonymous_bytes;   /* before its first call */
    const struct rss_sample *samples; /* in order of time; the last is from its end */
    size_t sample_count;
};

/* What a file says about itself. Final once the source has been read to its end; the strings
 * belong to the source. */
struct trace_description {
    const char *format;  /* of this file: "alloclab", "mtrace", ... */
    const char *origin;  /* where the events first came from: "record", or an imported format */
    const char *command; /* the traced command line, or null */
    bool complete;       /* false when cut short */
    const char *const *warnings; /* what was cut, dropped or repaired, or cannot be told */
    size_t warning_count;
    uint32_t version; /* a version of our formats that can hold it; known after the first read */
    struct trace_process process;
    const struct trace_stacks *stacks; /* see stacks.h; null when it has none */
};

/* The first member of each reader's own struct. */
struct trace_source {
    /* Fills up to `capacity` events. Returns how many, 0 at the end, or -1 with an error that
     * names the file, the place and the cause. */
    ssize_t (*read)(struct trace_source *source, struct trace_event *events, size_t capacity,
                    struct alab_error *error);
    void (*close)(struct trace_source *source);
    struct trace_description description;
};

/* Recognises the format from the content. Null on failure. */
struct trace_source *trace_source_open(const char *path, struct alab_error *error);

#endif
