#include "workloads/trace/import/importer.h"

#include <stdlib.h>
#include <string.h>

enum { BATCH_CALLS = 3 * RESOLVER_LOOKAHEAD, QUOTED_BYTES = 40 };

/* ---- For the formats ---- */

void importer_explain(struct importer *importer, const char *wanted, const char *found) {
    char quoted[QUOTED_BYTES + 1] = {0};
    for (size_t i = 0; i < QUOTED_BYTES && found[i]; i++)
        quoted[i] = (char)(found[i] >= ' ' && found[i] <= '~' ? found[i] : '?');
    const char *format = importer->format->name;
    if (*found)
        (void)importer_fail(importer, "expected %s, found '%s' (read as %s)", wanted, quoted,
                            format);
    else
        (void)importer_fail(importer, "expected %s, found nothing more (read as %s)", wanted,
                            format);
}

bool importer_follows(struct importer *importer, uint64_t pid) {
    if (!importer->pid && !importer->pid_seen) importer->pid = pid;
    if (pid == importer->pid) return importer->pid_seen = true;
    size_t index = importer->other_pids.count;
    if (address_map_insert(&importer->other_pids, pid, 0) && index < IMPORT_LISTED_PIDS)
        importer->listed_pids[index] = pid;
    return false;
}

void importer_set_command(struct importer *importer, const char *command) {
    free(importer->command);
    importer->command = text_format("%.*s", IMPORT_MAX_COMMAND_BYTES, command);
}

bool importer_set_alignment(struct importer *importer, struct call *call, uint64_t alignment) {
    if (alignment > (uint64_t)1 << 63)
        return importer_fail(importer, "no block can have an alignment of %" PRIu64, alignment);
    call->kind = TRACE_ALIGNED;
    call->alignment_log2 = alignment <= 1 ? 0 : 64 - __builtin_clzll(alignment - 1);
    if (alignment != (uint64_t)1 << call->alignment_log2)
        importer_note(importer, NOTE_ODD_ALIGNMENT);
    return true;
}

bool importer_set_count(struct importer *importer, struct call *call, uint64_t count) {
    return !__builtin_mul_overflow(call->size, count, &call->size) ||
           importer_fail(importer, "this calloc's size overflows, yet it has a result");
}

/* ---- The end of the file ---- */

static void list_other_pids(const struct importer *importer, struct alab_error *list) {
    size_t count = importer->other_pids.count;
    for (size_t i = 0; i < count && i < IMPORT_LISTED_PIDS; i++)
        alab_error_append(list, "%s%" PRIu64, i ? ", " : "", importer->listed_pids[i]);
    if (count > IMPORT_LISTED_PIDS)
        alab_error_append(list, " and %zu more", count - IMPORT_LISTED_PIDS);
}

static bool account_for_pids(struct importer *importer) {
    if (!importer->other_pids.count) return true;
    struct alab_error list = {0};
    list_other_pids(importer, &list);
    if (!importer->pid_seen)
        return alab_fail(&importer->failure, "%s: no call is from pid %" PRIu64 "; the log has %s",
                         input_name(importer->lines.input), importer->pid, list.message);
    notes_warn(&importer->notes,
               "took only the calls of pid %" PRIu64
               "; the log also has %s (choose with `alloclab import --pid`)",
               importer->pid, list.message);
    return true;
}

static void describe(struct importer *importer) {
    const struct import_format *format = importer->format;
    struct notes *notes = &importer->notes;
    bool stream_cut = input_was_cut(importer->lines.input);
    if (stream_cut)
        notes_warn(notes,
                   "the file is cut short: its compressed or UTF-16 data stops in line %" PRIu64,
                   importer->lines.number);
    if (format->conclude) format->conclude(importer);
    notes_conclude(notes);
    if (format->blind_spots) notes_warn(notes, "%s", format->blind_spots);
    struct trace_description *description = &importer->source.description;
    description->complete = !stream_cut && !importer->cut && !notes->tallies[NOTE_CUT_LINE].count;
    description->command = importer->command;
    uint64_t last_ns = importer->resolver.time_ns;
    if (importer->end_ns)
        importer->facts.process.duration_ns =
            importer->end_ns > last_ns ? importer->end_ns : last_ns;
    trace_facts_publish(&importer->facts, description);
    if (importer->origin) description->origin = importer->origin;
    description->warnings = (const char *const *)notes->warnings.items;
    description->warning_count = notes->warnings.count;
}

/* ---- Reading ---- */

/* A line with no ending that cannot be parsed, or that ends a cut stream, was cut. */
static bool parse_unended(struct importer *importer, const struct line *line) {
    if (!input_was_cut(importer->lines.input)) {
        if (importer->format->parse(importer, line)) return true;
        if (importer->format->strict) return false;
        importer->failure.kind = ALAB_ERROR_NONE;
    }
    return importer_note(importer, NOTE_CUT_LINE);
}

static bool is_skipped(const struct importer *importer, const struct line *line) {
    bool is_dos_end_mark = line->length == 1 && line->text[0] == '\x1a';
    return !line->length || is_dos_end_mark ||
           (line->text[0] == '#' && !importer->format->parses_comments);
}

/* Parses until a batch of calls is waiting, or the file is finished. */
static bool parse_batch(struct importer *importer) {
    const struct import_format *format = importer->format;
    while (importer->calls.count < BATCH_CALLS + RESOLVER_LOOKAHEAD) {
        struct line line;
        int status = lines_next(&importer->lines, &line, &importer->failure);
        if (status < 0) return false;
        if (status == 0) {
            importer->finished = true;
            return (!format->finish || format->finish(importer)) && account_for_pids(importer);
        }
        line_trim(&line);
        if (is_skipped(importer, &line)) continue;
        if (!(line.ended ? format->parse(importer, &line) : parse_unended(importer, &line)))
            return false;
    }
    return true;
}

static void make_events(struct importer *importer) {
    struct resolver *resolver = &importer->resolver;
    resolver->events.count = importer->events_taken = 0;
    bool parsed = parse_batch(importer);
    /* After a malformed line too, so that the first mistake in the file is the one reported. */
    size_t held_back = parsed && !importer->finished ? RESOLVER_LOOKAHEAD : 0;
    resolver_run(resolver, &importer->calls, importer->calls.count - held_back);
    if (resolver->problem)
        alab_error_set(&importer->failure, ALAB_ERROR_FAILURE, "%s: line %" PRIu64 ": %s",
                       input_name(importer->lines.input), resolver->problem_line,
                       resolver->problem);
    else if (parsed && importer->finished)
        describe(importer);
}

static ssize_t importer_read(struct trace_source *source, struct trace_event *events,
                             size_t capacity, struct alab_error *error) {
    struct importer *importer = (struct importer *)source;
    struct resolver *resolver = &importer->resolver;
    while (importer->events_taken == resolver->events.count && !importer->finished &&
           !importer->failure.kind)
        make_events(importer);
    if (importer->failure.kind) {
        if (error) *error = importer->failure;
        return -1;
    }
    size_t count = resolver->events.count - importer->events_taken;
    if (count > capacity) count = capacity;
    if (count)
        memcpy(events, resolver->events.items + importer->events_taken, count * sizeof *events);
    importer->events_taken += count;
    return (ssize_t)count;
}

static void importer_close(struct trace_source *source) {
    struct importer *importer = (struct importer *)source;
    if (importer->format->destroy) importer->format->destroy(importer);
    lines_close(&importer->lines);
    resolver_destroy(&importer->resolver);
    notes_destroy(&importer->notes);
    trace_facts_destroy(&importer->facts);
    address_map_destroy(&importer->other_pids);
    free(importer->calls.items);
    free(importer->command);
    free(importer->origin);
    free(importer);
}

struct trace_source *importer_open(const struct import_format *format, const struct lines *lines,
                                   uint64_t pid) {
    struct importer *importer =
        memory_zeroed(1, format->importer_bytes ? format->importer_bytes : sizeof *importer);
    importer->source =
        (struct trace_source){importer_read,
                              importer_close,
                              {.format = format->name, .origin = format->name, .version = 2}};
    importer->format = format;
    importer->lines = *lines;
    importer->pid = pid;
    importer->resolver = (struct resolver){&importer->notes, format->race, format->strict};
    return &importer->source;
}
