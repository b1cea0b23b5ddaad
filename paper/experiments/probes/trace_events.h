/* For the probes that simulate over a trace. */
#ifndef PAPER_EXPERIMENTS_PROBES_TRACE_EVENTS_H
#define PAPER_EXPERIMENTS_PROBES_TRACE_EVENTS_H

#include "paper/experiments/probes/probe.h"
#include "workloads/trace/source.h"

static inline void probe_each_event(const char *path,
                                    void (*note)(const struct trace_event *event, void *context),
                                    void *context) {
    enum { EVENTS_AT_ONCE = 4096 };
    static struct trace_event events[EVENTS_AT_ONCE];
    struct alab_error error;
    struct trace_source *source = trace_source_open(path, &error);
    probe_require(source != NULL, error.message);
    for (ssize_t count; (count = source->read(source, events, EVENTS_AT_ONCE, &error));) {
        probe_require(count > 0, error.message);
        for (ssize_t i = 0; i < count; i++) note(&events[i], context);
    }
    source->close(source);
}

#endif
