/* Writes our own text form. */
#include "workloads/trace/import/text_form.h"

#include <string.h>

enum { BATCH_EVENTS = 256, LONGEST_LINE_BYTES = 200 };

const char *const text_form_kinds[] = {"malloc", "calloc", "memalign", "realloc", "free", "exit"};
const char *const text_form_families[] = {"c", "new", "array"};

static char *put_number(char *out, const char *before, uint64_t value) {
    char digits[20];
    size_t first = sizeof digits;
    do digits[--first] = (char)('0' + value % 10);
    while (value /= 10);
    return mempcpy(stpcpy(out, before), digits + first, sizeof digits - first);
}

static char *put_event(char *out, const struct trace_event *event, uint64_t time_before_ns) {
    out = stpcpy(out, text_form_kinds[event->kind]);
    if (event->kind != TRACE_THREAD_EXIT) out = put_number(out, " ", event->block);
    if (event->kind <= TRACE_RESIZE) out = put_number(out, " ", event->size);
    if (event->kind == TRACE_ALIGNED)
        out = put_number(out, " align=", (uint64_t)1 << event->alignment_log2);
    if (event->thread) out = put_number(out, " thread=", event->thread);
    if (event->time_ns != time_before_ns) out = put_number(out, " time=", event->time_ns);
    if (event->requestor) out = put_number(out, " requestor=", event->requestor);
    if (event->family) out = stpcpy(stpcpy(out, " family="), text_form_families[event->family]);
    *out++ = '\n';
    return out;
}

/* Escapes what a terminal would act on, and the spaces that a reader would trim. */
static void put_text(FILE *out, const char *keyword, const char *text) {
    if (!text) return;
    fprintf(out, "%s ", keyword);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool at_edge = at == (const unsigned char *)text || !at[1];
        bool starts_c1_control = *at == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0;
        if (starts_c1_control) fprintf(out, "\\x%02x", *at++);
        if (starts_c1_control || *at < ' ' || *at == 0x7f || *at == '\\' || (*at == ' ' && at_edge))
            fprintf(out, "\\x%02x", *at);
        else
            fputc(*at, out);
    }
    fputc('\n', out);
}

bool text_form_write(FILE *out, struct trace_source *source, struct alab_error *error) {
    struct trace_event events[BATCH_EVENTS];
    char text[BATCH_EVENTS * LONGEST_LINE_BYTES];
    uint64_t time_ns = 0;
    ssize_t count = source->read(source, events, BATCH_EVENTS, error);
    if (count < 0) return false;
    /* Taken back by the last line, so that a copy cut anywhere says so. */
    fprintf(out, "%s %d\ncomplete no\n", TEXT_FORM_MAGIC, TEXT_FORM_VERSION);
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
    for (size_t i = 0; i < description->warning_count; i++)
        put_text(out, "warning", description->warnings[i]);
    if (description->complete) fputs("complete yes\n", out);
    return true;
}
