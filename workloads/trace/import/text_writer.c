/* Writes our own text form. */
#include "workloads/trace/import/text_form.h"

#include "workloads/trace/facts.h"

#include <inttypes.h>
#include <string.h>

enum { BATCH_EVENTS = 256, LONGEST_LINE_BYTES = 200 };

const char *const text_form_kinds[] = {"malloc", "calloc", "memalign", "realloc", "free",
                                       "exit",   "trim",   "mallopt",  "written"};
const char *const text_form_families[] = {"c", "new", "array"};

static char *put_number(char *out, const char *before, uint64_t value) {
    char digits[20];
    size_t first = sizeof digits;
    do digits[--first] = (char)('0' + value % 10);
    while (value /= 10);
    return mempcpy(stpcpy(out, before), digits + first, sizeof digits - first);
}

static char *put_signed(char *out, uint64_t value) {
    return (int64_t)value < 0 ? put_number(out, " -", -value) : put_number(out, " ", value);
}

static char *put_operands(char *out, const struct trace_event *event) {
    if (event->kind == TRACE_THREAD_EXIT) return out;
    if (event->kind == TRACE_MALLOPT)
        return put_signed(put_signed(out, event->size), event->old_size);
    if (event->kind != TRACE_TRIM) out = put_number(out, " ", event->block);
    if (event->kind == TRACE_WRITTEN) out = put_number(out, " ", event->offset);
    return event->kind == TRACE_FREE ? out : put_number(out, " ", event->size);
}

static char *put_event(char *out, const struct trace_event *event, uint64_t time_before_ns) {
    out = put_operands(stpcpy(out, text_form_kinds[event->kind]), event);
    if (event->kind == TRACE_ALIGNED)
        out = put_number(out, " align=", (uint64_t)1 << event->alignment_log2);
    if (event->thread) out = put_number(out, " thread=", event->thread);
    if (event->time_ns != time_before_ns) out = put_number(out, " time=", event->time_ns);
    if (event->requestor) out = put_number(out, " requestor=", event->requestor);
    if (event->family) out = stpcpy(stpcpy(out, " family="), text_form_families[event->family]);
    if (event->is_sized) out = stpcpy(out, " sized=yes");
    *out++ = '\n';
    return out;
}

/* Escapes what a terminal would act on, and the spaces that a reader would trim. */
static void put_escaped(FILE *out, const char *text, bool is_quoted) {
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool at_edge = at == (const unsigned char *)text || !at[1];
        bool starts_c1_control = *at == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0;
        if (starts_c1_control) fprintf(out, "\\x%02x", *at++);
        if (starts_c1_control || *at < ' ' || *at == 0x7f || *at == '\\' ||
            (is_quoted ? *at == '"' : *at == ' ' && at_edge))
            fprintf(out, "\\x%02x", *at);
        else
            fputc(*at, out);
    }
}

static void put_text(FILE *out, const char *keyword, const char *text) {
    if (!text) return;
    fprintf(out, "%s ", keyword);
    put_escaped(out, text, false);
    fputc('\n', out);
}

static void put_quoted(FILE *out, const char *key, const char *text) {
    if (!text) return;
    fprintf(out, " %s=\"", key);
    put_escaped(out, text, true);
    fputc('"', out);
}

static void put_process(FILE *out, const struct trace_process *process) {
    if (process->cpu_count) fprintf(out, "cpus %" PRIu32 "\n", process->cpu_count);
    for (size_t i = 0; i < PROCESS_NUMBERS; i++)
        if (*process_number_at(process, i))
            fprintf(out, "%s %" PRIu64 "\n", process_numbers[i].name,
                    *process_number_at(process, i));
    put_text(out, "allocator", process->allocator);
    if (process->huge_pages_off) fputs("huge-pages-off\n", out);
    for (size_t i = 0; i < process->sample_count; i++) {
        const struct rss_sample *sample = &process->samples[i];
        fprintf(out, "rss %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", sample->time_ns,
                sample->rss_bytes, sample->anonymous_bytes);
    }
}

static void put_frame(FILE *out, size_t number, const struct trace_frame *frame) {
    fprintf(out, "frame %zu", number);
    put_quoted(out, "function", frame->function);
    put_quoted(out, "file", frame->file);
    if (frame->line) fprintf(out, " line=%" PRIu32, frame->line);
    put_quoted(out, "module", frame->module);
    if (frame->offset) fprintf(out, " offset=0x%" PRIx64, frame->offset);
    if (frame->inlined_into) fprintf(out, " inlined-into=%" PRIu32, frame->inlined_into);
    fputs(frame->is_wrapper ? " wrapper=yes\n" : "\n", out);
}

static void put_stacks(FILE *out, const struct trace_stacks *stacks) {
    for (size_t i = 0; i < stacks->frames.count; i++)
        put_frame(out, i + 1, &stacks->frames.items[i]);
    for (size_t i = 0; i < stacks->links.count; i++)
        fprintf(out, "stack %zu %" PRIu32 " %" PRIu32 "\n", i + 1, stacks->links.items[i].frame,
                stacks->links.items[i].caller);
}

bool text_form_write(FILE *out, struct trace_source *source, struct alab_error *error) {
    struct trace_event events[BATCH_EVENTS];
    char text[BATCH_EVENTS * LONGEST_LINE_BYTES];
    uint64_t time_ns = 0;
    ssize_t count = source->read(source, events, BATCH_EVENTS, error);
    if (count < 0) return false;
    /* Taken back by the last line, so that a copy cut anywhere says so. */
    fprintf(out, "%s %" PRIu32 "\ncomplete no\n", TEXT_FORM_MAGIC, source->description.version);
    for (; count > 0; count = source->read(source, events, BATCH_EVENTS, error)) {
        char *end = text;
        for (ssize_t i = 0; i < count; time_ns = events[i++].time_ns)
            end = put_event(end, &events[i], time_ns);
        if (!fwrite(text, (size_t)(end - text), 1, out)) return true;
    }
    if (count < 0) return false;
    const struct trace_description *description = &source->description;
    put_text(out, "origin", description->origin);
    put_text(out, "command", description->command);
    put_process(out, &description->process);
    if (description->stacks) put_stacks(out, description->stacks);
    for (size_t i = 0; i < description->warning_count; i++)
        put_text(out, "warning", description->warnings[i]);
    if (description->complete) fputs("complete yes\n", out);
    return true;
}
