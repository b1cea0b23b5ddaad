/* Reads our own text form. People write it, so a mistake is refused where a log's is repaired. */
#include "workloads/trace/import/importer.h"
#include "workloads/trace/import/text_form.h"

#include <alloclab/options.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum { MAX_VALUE_BYTES = 64, MAX_WARNINGS = 1000, MAX_NOTE_BYTES = 4096, ESCAPE_BYTES = 4 };

enum key { KEY_THREAD, KEY_TIME, KEY_REQUESTOR, KEY_ALIGN, KEY_FAMILY, KEY_SIZED, KEY_COUNT };
static const char *const keys[KEY_COUNT] = {"thread", "time",   "requestor",
                                            "align",  "family", "sized"};

struct text_reader {
    struct importer importer;
    bool has_header;
    uint64_t time_ns, event_count;
};

static inline bool ends_line(const char *cursor) {
    return !*cursor || *cursor == '#';
}

static inline size_t word_length(const char *text) {
    size_t length = 0;
    while (text[length] && !is_blank(text[length])) length++;
    return length;
}

/* The index of the word at the cursor, or `count`. */
static inline size_t scan_choice(const char **cursor, const char *const *words, size_t count) {
    size_t index = 0;
    while (index < count && !scan_word(cursor, words[index])) index++;
    return index;
}

/* Any word. A number stands for itself, so 16 and 0x10 are one name; any other for its hash. */
static inline bool scan_name(const char **cursor, uint64_t *name) {
    if (scan_field(cursor, scan_number, name)) return true;
    size_t length = word_length(*cursor);
    if (ends_line(*cursor) || memchr(*cursor, '=', length)) return false;
    *name = XXH3_64bits(*cursor, length);
    *cursor += length;
    return true;
}

/* A plain number, or one with a unit as on the command line. */
static bool scan_quantity(const char **cursor, enum alab_option_type type, uint64_t *value) {
    if (scan_field(cursor, scan_number, value)) return true;
    size_t length = word_length(*cursor);
    char word[MAX_VALUE_BYTES] = {0};
    if (!length || length >= sizeof word || !is_digit(**cursor) || is_digit((*cursor)[length - 1]))
        return false;
    memcpy(word, *cursor, length);
    if (!alab_option_parse(&(struct alab_option){"", type}, word, value, NULL)) return false;
    *cursor += length;
    return true;
}

static bool parse_yes_or_no(struct importer *importer, const char **cursor, bool *value) {
    *value = scan_word(cursor, "yes");
    return *value || scan_word(cursor, "no") || importer_expected(importer, "yes or no", *cursor);
}

static bool needs_version(struct importer *importer, uint32_t version) {
    return importer->source.description.version >= version ||
           importer_fail(importer, "this needs '" TEXT_FORM_MAGIC " %" PRIu32 "' as the first line",
                         version);
}

/* ---- Events ---- */

static bool parse_alignment(struct importer *importer, const char **cursor, struct call *call) {
    const char *start = *cursor;
    uint64_t alignment;
    if (call->kind != TRACE_MALLOC && call->kind != TRACE_ALIGNED)
        return importer_fail(importer, "only malloc and memalign take align=");
    if (!scan_quantity(cursor, ALAB_OPTION_BYTES, &alignment) ||
        __builtin_popcountll(alignment) != 1)
        return importer_expected(importer, "an alignment that is a power of two", start);
    return importer_set_alignment(importer, call, alignment);
}

static bool parse_duration(struct importer *importer, const char **cursor, uint64_t *time_ns) {
    return scan_quantity(cursor, ALAB_OPTION_DURATION, time_ns) ||
           importer_expected(importer, "a time such as 1500 (ns), 20us or 1.5s", *cursor);
}

static bool parse_time(struct text_reader *reader, const char **cursor) {
    uint64_t before_ns = reader->time_ns;
    if (!parse_duration(&reader->importer, cursor, &reader->time_ns)) return false;
    return reader->time_ns >= before_ns ||
           importer_fail(&reader->importer, "time goes back from %" PRIu64 " to %" PRIu64 " ns",
                         before_ns, reader->time_ns);
}

static bool parse_value(struct text_reader *reader, const char **cursor, enum key key,
                        struct call *call) {
    struct importer *importer = &reader->importer;
    switch (key) {
    case KEY_TIME: return parse_time(reader, cursor);
    case KEY_ALIGN: return parse_alignment(importer, cursor, call);
    case KEY_THREAD:
        return scan_name(cursor, &call->thread) ||
               importer_expected(importer, "a thread's name", *cursor);
    case KEY_REQUESTOR:
        if (call->kind > TRACE_ALIGNED)
            return importer_fail(importer, "only an allocation takes requestor=");
        return scan_field(cursor, scan_number, &call->requestor) ||
               importer_expected(importer, "a requestor's number", *cursor);
    case KEY_SIZED:
        if (call->kind != TRACE_FREE) return importer_fail(importer, "only a free takes sized=");
        return needs_version(importer, 2) && parse_yes_or_no(importer, cursor, &call->is_sized);
    default:
        if (call->kind > TRACE_THREAD_EXIT)
            return importer_fail(importer, "%s takes no family=", text_form_kinds[call->kind]);
        call->family = (uint8_t)scan_choice(cursor, text_form_families, TEXT_FORM_FAMILIES);
        return call->family < TEXT_FORM_FAMILIES ||
               importer_expected(importer, "c, new or array", *cursor);
    }
}

static bool parse_keys(struct text_reader *reader, const char **cursor, struct call *call) {
    struct importer *importer = &reader->importer;
    unsigned given = 0;
    while (scan_blanks(cursor) && !ends_line(*cursor)) {
        const char *start = *cursor;
        enum key key = (enum key)scan_choice(cursor, keys, KEY_COUNT);
        scan_blanks(cursor);
        if (key == KEY_COUNT || !scan_char(cursor, '='))
            return importer_expected(
                importer, "thread=, time=, requestor=, align=, family= or sized=", start);
        if (given & 1U << key) return importer_fail(importer, "%s= is given twice", keys[key]);
        given |= 1U << key;
        scan_blanks(cursor);
        if (!parse_value(reader, cursor, key, call)) return false;
    }
    return call->kind != TRACE_ALIGNED || given & 1U << KEY_ALIGN ||
           importer_fail(importer, "memalign needs align=");
}

static bool expect_end(struct importer *importer, const struct line *line, const char *cursor) {
    scan_blanks(&cursor);
    return *cursor == '#' || importer_expect_end(importer, line, cursor);
}

static bool parse_size(struct importer *importer, const char **cursor, uint64_t *size) {
    return scan_quantity(cursor, ALAB_OPTION_BYTES, size) ||
           importer_expected(importer, "a size such as 24 or 4KiB", *cursor);
}

static bool parse_signed(struct importer *importer, const char **cursor, uint64_t *value) {
    bool is_apart = scan_blanks(cursor), is_negative = scan_char(cursor, '-');
    if (!is_apart || !scan_quantity(cursor, ALAB_OPTION_BYTES, value))
        return importer_expected(importer, "mallopt's parameter and value, as numbers", *cursor);
    if (is_negative) *value = -*value;
    return true;
}

static bool parse_operands(struct importer *importer, const char **cursor, struct call *call) {
    if (call->kind == TRACE_THREAD_EXIT) return true;
    if (call->kind > TRACE_THREAD_EXIT && !needs_version(importer, 2)) return false;
    if (call->kind == TRACE_MALLOPT)
        return parse_signed(importer, cursor, &call->size) &&
               parse_signed(importer, cursor, &call->old_name);
    if (call->kind != TRACE_TRIM && !(scan_blanks(cursor) && scan_name(cursor, &call->name)))
        return importer_expected(importer, "a block's name", *cursor);
    call->old_name = call->name;
    if (call->kind == TRACE_WRITTEN && !parse_size(importer, cursor, &call->old_name)) return false;
    return call->kind == TRACE_FREE || parse_size(importer, cursor, &call->size);
}

static bool parse_event(struct text_reader *reader, const struct line *line, const char *cursor,
                        uint8_t kind) {
    struct importer *importer = &reader->importer;
    struct call call = {.kind = kind};
    if (!parse_operands(importer, &cursor, &call)) return false;
    if (!parse_keys(reader, &cursor, &call) || !expect_end(importer, line, cursor)) return false;
    if (kind == TRACE_RESIZE && !call.size) call.kind = TRACE_FREE;
    call.time_ns = reader->time_ns;
    reader->event_count++;
    return importer_add(importer, &call);
}

/* ---- The description ---- */

/* The rest of the line, with each \xHH made a byte, and cut to the limit. */
static char *unescaped(const char *text, size_t limit_bytes) {
    scan_blanks(&text);
    char *plain = text_format("%.*s", (int)limit_bytes * ESCAPE_BYTES, text), *out = plain;
    for (const char *at = plain; *at && (size_t)(out - plain) < limit_bytes; out++) {
        unsigned high = at[0] == '\\' && at[1] == 'x' ? scan_digit_plus_one[(uint8_t)at[2]] : 0;
        unsigned low = high ? scan_digit_plus_one[(uint8_t)at[3]] : 0;
        unsigned byte = low ? (high - 1) << 4 | (low - 1) : 0;
        *out = (char)(byte ? byte : (uint8_t)*at);
        at += byte ? ESCAPE_BYTES : 1;
    }
    *out = 0;
    return plain;
}

static bool replace(char **field, char *text) {
    free(*field);
    *field = text;
    return true;
}

static bool accept(struct importer *importer, const char *problem) {
    return !problem || importer_fail(importer, "%s", problem);
}

static bool parse_number(struct importer *importer, const char **cursor, uint64_t *value) {
    return scan_field(cursor, scan_number, value) ||
           importer_expected(importer, "a number", *cursor);
}

static bool parse_small_number(struct importer *importer, const char **cursor, uint32_t *value) {
    uint64_t wide;
    if (!parse_number(importer, cursor, &wide)) return false;
    *value = wide;
    return wide <= UINT32_MAX || importer_fail(importer, "%" PRIu64 " is too large here", wide);
}

static bool parse_ordinal(struct importer *importer, const char **cursor, size_t count) {
    uint64_t number;
    return parse_number(importer, cursor, &number) &&
           (number == count + 1 ||
            importer_fail(importer, "these are numbered in order, and the next is %zu", count + 1));
}

static bool parse_quoted(struct importer *importer, const char **cursor, const char **text) {
    const char *end = **cursor == '"' ? strchr(*cursor + 1, '"') : NULL;
    if (!end) return importer_expected(importer, "a text in double quotes", *cursor);
    char *escaped = text_format("%.*s", (int)(end - *cursor - 1), *cursor + 1);
    char *plain = unescaped(escaped, TRACE_FRAME_TEXT_BYTES);
    *text = trace_stacks_intern(&importer->facts.stacks, plain);
    free(escaped);
    free(plain);
    *cursor = end + 1;
    return true;
}

static bool parse_frame_key(struct importer *importer, const char **cursor,
                            struct trace_frame *frame) {
    if (scan_text(cursor, "function=")) return parse_quoted(importer, cursor, &frame->function);
    if (scan_text(cursor, "file=")) return parse_quoted(importer, cursor, &frame->file);
    if (scan_text(cursor, "module=")) return parse_quoted(importer, cursor, &frame->module);
    if (scan_text(cursor, "offset=")) return parse_number(importer, cursor, &frame->offset);
    if (scan_text(cursor, "line=")) return parse_small_number(importer, cursor, &frame->line);
    if (scan_text(cursor, "inlined-into="))
        return parse_small_number(importer, cursor, &frame->inlined_into);
    if (scan_text(cursor, "wrapper=")) return parse_yes_or_no(importer, cursor, &frame->is_wrapper);
    return importer_expected(
        importer, "function=, file=, line=, module=, offset=, inlined-into= or wrapper=", *cursor);
}

static bool parse_frame(struct importer *importer, const char **cursor) {
    struct trace_stacks *stacks = &importer->facts.stacks;
    struct trace_frame frame = {0};
    if (!parse_ordinal(importer, cursor, stacks->frames.count)) return false;
    while (scan_blanks(cursor) && !ends_line(*cursor))
        if (!parse_frame_key(importer, cursor, &frame)) return false;
    return accept(importer, trace_stacks_add_frame(stacks, frame));
}

static bool parse_stack(struct importer *importer, const char **cursor) {
    struct trace_stacks *stacks = &importer->facts.stacks;
    uint64_t frame, caller;
    return parse_ordinal(importer, cursor, stacks->links.count) &&
           parse_number(importer, cursor, &frame) && parse_number(importer, cursor, &caller) &&
           accept(importer, trace_stacks_add_link(stacks, frame, caller));
}

static bool parse_sample(struct importer *importer, const char **cursor) {
    struct rss_sample sample;
    return parse_duration(importer, cursor, &sample.time_ns) &&
           parse_size(importer, cursor, &sample.rss_bytes) &&
           parse_size(importer, cursor, &sample.anonymous_bytes) &&
           accept(importer, trace_facts_add_sample(&importer->facts, sample));
}

static bool parse_process_number(struct importer *importer, const char **cursor, size_t index) {
    uint64_t *value = process_number_at(&importer->facts.process, index);
    switch (process_numbers[index].type) {
    case ALAB_OPTION_DURATION: return parse_duration(importer, cursor, value);
    case ALAB_OPTION_BYTES: return parse_size(importer, cursor, value);
    default: return parse_number(importer, cursor, value);
    }
}

static bool parse_fact(struct importer *importer, const char **cursor) {
    struct trace_facts *facts = &importer->facts;
    if (scan_word(cursor, "frame")) return parse_frame(importer, cursor);
    if (scan_word(cursor, "stack")) return parse_stack(importer, cursor);
    if (scan_word(cursor, "rss")) return parse_sample(importer, cursor);
    if (scan_word(cursor, "huge-pages-off"))
        return facts->process.huge_pages_off = needs_version(importer, 3);
    if (scan_word(cursor, "cpus"))
        return parse_small_number(importer, cursor, &facts->process.cpu_count);
    for (size_t i = 0; i < PROCESS_NUMBERS; i++)
        if (scan_word(cursor, process_numbers[i].name))
            return parse_process_number(importer, cursor, i);
    if (!scan_word(cursor, "allocator"))
        return importer_expected(importer, "malloc, calloc, memalign, realloc, free or exit",
                                 *cursor);
    replace(&facts->allocator, unescaped(*cursor, TRACE_ALLOCATOR_BYTES));
    *cursor += strlen(*cursor);
    return true;
}

static bool parse_description(struct importer *importer, const struct line *line) {
    const char *cursor = line->text;
    if (scan_word(&cursor, "origin"))
        return replace(&importer->origin, unescaped(cursor, MAX_NOTE_BYTES));
    if (scan_word(&cursor, "command"))
        return replace(&importer->command, unescaped(cursor, IMPORT_MAX_COMMAND_BYTES));
    if (scan_word(&cursor, "warning")) {
        if (importer->notes.warnings.count == MAX_WARNINGS)
            return importer_fail(importer, "more than the limit of %d warnings", MAX_WARNINGS);
        array_push(&importer->notes.warnings, unescaped(cursor, MAX_NOTE_BYTES));
        return true;
    }
    if (!scan_word(&cursor, "complete"))
        return parse_fact(importer, &cursor) && needs_version(importer, 2) &&
               expect_end(importer, line, cursor);
    scan_blanks(&cursor);
    bool is_complete;
    if (!parse_yes_or_no(importer, &cursor, &is_complete)) return false;
    importer->cut = !is_complete;
    return expect_end(importer, line, cursor);
}

/* ---- Lines ---- */

static bool text_claims(const char *text) {
    return scan_word(&text, TEXT_FORM_MAGIC);
}

static bool parse_header(struct text_reader *reader, const struct line *line) {
    const char *cursor = line->text;
    uint64_t version;
    if (!scan_word(&cursor, TEXT_FORM_MAGIC) || !scan_field(&cursor, scan_decimal, &version))
        return importer_expected(&reader->importer, "'" TEXT_FORM_MAGIC " 1'", line->text);
    if (version < 1 || version > TEXT_FORM_VERSION)
        return importer_fail(&reader->importer,
                             "version %" PRIu64
                             " of the text form, and this alloclab reads 1 to %d",
                             version, TEXT_FORM_VERSION);
    reader->has_header = true;
    reader->importer.source.description.version = (uint32_t)version;
    return expect_end(&reader->importer, line, cursor);
}

static bool text_parse(struct importer *importer, const struct line *line) {
    struct text_reader *reader = (struct text_reader *)importer;
    if (!reader->has_header) return parse_header(reader, line);
    if (!line->ended && importer->cut && strcasecmp(line->text, "complete yes") != 0)
        return importer_note(importer, NOTE_CUT_LINE);
    const char *cursor = line->text;
    size_t kind = scan_choice(&cursor, text_form_kinds, TEXT_FORM_KINDS);
    if (kind == TEXT_FORM_KINDS) return parse_description(importer, line);
    return parse_event(reader, line, cursor, (uint8_t)kind);
}

static bool text_finish(struct importer *importer) {
    /* An exported trace that was cut short before has a warning that says how. */
    if (importer->cut && !importer->origin)
        notes_warn(&importer->notes, "the file is cut short: it does not end with 'complete yes'");
    const struct text_reader *reader = (struct text_reader *)importer;
    /* A copy that was cut among its frames still has all its events. */
    if (importer->cut && trace_facts_check(&importer->facts, UINT64_MAX, 0))
        trace_stacks_destroy(&importer->facts.stacks);
    return accept(importer,
                  trace_facts_check(&importer->facts, reader->event_count, reader->time_ns));
}

const struct import_format text_form_format = {
    .name = "text",
    .importer_bytes = sizeof(struct text_reader),
    .strict = true,
    .claims = text_claims,
    .parse = text_parse,
    .finish = text_finish,
};
