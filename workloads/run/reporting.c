/* What a workload says about its run, beside the measurements. */
#include "workloads/run/meters.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

void run_set_counter(struct run *run, const char *name, double value) {
    struct outcome *outcome = run->outcome;
    uint32_t at = 0;
    while (at < outcome->counter_count && strcmp(outcome->counters[at].name, name) != 0) at++;
    if (at == sizeof outcome->counters / sizeof outcome->counters[0]) return;
    if (at == outcome->counter_count) outcome->counter_count++;
    snprintf(outcome->counters[at].name, sizeof outcome->counters[at].name, "%s", name);
    outcome->counters[at].value = value;
}

void run_note(struct run *run, const char *format, ...) {
    struct outcome *outcome = run->outcome;
    if (outcome->note_count == OUTCOME_MAX_NOTES) return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(outcome->notes[outcome->note_count++], sizeof outcome->notes[0], format, arguments);
    va_end(arguments);
}

static struct pause_event longer(struct pause_event a, struct pause_event b) {
    return b.length_ns > a.length_ns ? b : a;
}

static void thin_pauses(struct pause_outcome *pauses) {
    pauses->event_count /= 2;
    for (size_t i = 0; i < pauses->event_count; i++)
        pauses->events[i] = longer(pauses->events[2 * i], pauses->events[2 * i + 1]);
    pauses->stride *= 2;
}

void run_add_pause(struct run *run, uint64_t start_ns, uint64_t length_ns, bool full) {
    struct pause_outcome *pauses = &run->outcome->pauses;
    if (!run->meters->running) return; /* set-up and the final trim are not part of the run */
    struct pause_event event = {start_ns - run->meters->began.ns, length_ns, full};
    if (!pauses->stride) pauses->stride = 1;
    if (pauses->lengths.count == pauses->stride * OUTCOME_MAX_PAUSES) thin_pauses(pauses);
    uint64_t at = pauses->lengths.count / pauses->stride;
    pauses->events[at] = at < pauses->event_count ? longer(pauses->events[at], event) : event;
    pauses->event_count = (uint32_t)at + 1;
    histogram_add(&pauses->lengths, length_ns);
    pauses->total_ns += length_ns;
}

__attribute__((format(printf, 3, 0))) static _Noreturn void
stop(struct run *run, enum outcome_status status, const char *format, va_list arguments) {
    while (atomic_exchange(&run->stopping, true)) pause(); /* another thread is giving its cause */
    struct alab_error *cause = &run->outcome->cause;
    cause->kind = ALAB_ERROR_FAILURE;
    vsnprintf(cause->message, sizeof cause->message, format, arguments);
    run->outcome->status = status;
    _exit(1);
}

void run_succeed(struct run *run) {
    run->outcome->status = OUTCOME_OK;
    _exit(0);
}

void run_fail(struct run *run, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    stop(run, OUTCOME_FAILED, format, arguments);
}

void run_unsupported(struct run *run, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    stop(run, OUTCOME_UNSUPPORTED, format, arguments);
}
