/* Streams the events of a trace, or of any file that `import` reads. */
#ifndef WORKLOADS_TRACE_SOURCE_H
#define WORKLOADS_TRACE_SOURCE_H

#include "workloads/trace/event.h"

#include <alloclab/error.h>

#include <stddef.h>
#include <sys/types.h>

/* What a file says about itself. Final once the source has been read to its end; the strings
 * belong to the source. */
struct trace_description {
    const char *format;  /* of this file: "alloclab", "mtrace", ... */
    const char *origin;  /* where the events first came from: "record", or an imported format */
    const char *command; /* the traced command line, or null */
    bool complete;       /* false when cut short */
    const char *const *warnings; /* what was cut, dropped or repaired, or cannot be told */
    size_t warning_count;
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
