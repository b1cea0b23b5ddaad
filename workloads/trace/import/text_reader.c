/* Reads our own text form. People write it, so a mistake is refused where a log's is repaired. */
#include "workloads/trace/import/importer.h"
#include "workloads/trace/import/text_form.h"

#include <alloclab/options.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum { MAX_VALUE_BYTES = 64, MAX_WARNINGS = 1000, MAX_NOTE_BYTES = 4096, ESCAPE_BYTES = 4 };

enum key { KEY_THREAD, KEY_TIME, KEY_REQUESTOR, KEY_ALIGN, KEY_FAMILY, KEY_COUNT };
static const char *const keys[KEY_COUNT] = {"thread", "time", "requestor", "align", "family"};

struct text_reader {
    struct importer importer;
    bool has_header;
    uint64_t time_ns;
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

static bool parse_time(struct text_reader *reader, const char **cursor) {
    uint64_t before_ns = reader->time_ns;
    if (!scan_quantity(cursor, ALAB_OPTION_DURATION, &reader->time_ns))
        return importer_expected(&reader->importer, "a time such as 1500 (ns), 20us or 1.5s",
                                 *cursor);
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
    default:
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
            return importer_expected(importer,
                                     "thread=, time=, requestor=, align= or family=", start);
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

static bool parse_event(struct text_reader *reader, const struct line *line, const char *cursor,
                        uint8_t kind) {
    struct importer *importer = &reader->importer;
    struct call call = {.kind = kind};
    if (kind != TRACE_THREAD_EXIT && !(scan_blanks(&cursor) && scan_name(&cursor, &call.name)))
        return importer_expected(importer, "a block's name", cursor);
    if (kind <= TRACE_RESIZE && !scan_quantity(&cursor, ALAB_OPTION_BYTES, &call.size))
        return importer_expected(importer, "a size such as 24 or 4KiB", cursor);
    if (!parse_keys(reader, &cursor, &call) || !expect_end(importer, line, cursor)) return false;
    if (kind == TRACE_RESIZE && !call.size) call.kind = TRACE_FREE;
    call.old_name = call.name;
    call.time_ns = reader->time_ns;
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
        return importer_expected(importer, "malloc, calloc, memalign, realloc, free or exit",
                                 cursor);
    scan_blanks(&cursor);
    importer->cut = scan_word(&cursor, "no");
    if (!importer->cut && !scan_word(&cursor, "yes"))
        return importer_expected(importer, "yes or no", cursor);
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
    if (version != TEXT_FORM_VERSION)
        return importer_fail(&reader->importer,
                             "version %" PRIu64 " of the text form, and this alloclab reads %d",
                             version, TEXT_FORM_VERSION);
    reader->has_header = true;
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
    return true;
}

const struct import_format text_form_format = {
    .name = "text",
    .importer_bytes = sizeof(struct text_reader),
    .strict = true,
    .claims = text_claims,
    .parse = text_parse,
    .finish = text_finish,
};
