/* glibc's mtrace: an optional caller, then "+ ADDRESS SIZE", "- ADDRESS", "! ADDRESS SIZE", or
 * "< ADDRESS" with "> ADDRESS SIZE" on the next line. */
#include "workloads/trace/import/importer.h"

#include <string.h>

/* A forked child shares the file, and both write in pieces that tear lines. A line that makes no
 * sense is put down to that only if something else within this many lines shows a fork. */
enum { FORK_EVIDENCE_LINES = 1000 };

static const char NO_OPERATION[] = "a line that ends in an operation, one of + - < > !";

struct mtrace {
    struct importer importer;
    struct call resize; /* the first half of one, while `resize.line` is not 0 */
    bool started, forked;
    struct alab_error doubt; /* about the line `doubt_line`, while that is not 0 */
    uint64_t doubt_line;
};

struct operation {
    const char *sign; /* in the line; all before it is the caller */
    uint64_t address, size;
};

static inline bool is_sign(char c) {
    return c == '+' || c == '-' || c == '<' || c == '>' || c == '!';
}

static inline bool scan_size(const char **cursor, uint64_t *size) {
    return scan_hex(cursor, size) || scan_bare_hex(cursor, size);
}

/* Null when an operation runs from `*cursor` to `end`; else what should have stood at `*cursor`. */
static const char *scan_from_sign(const char **cursor, const char *end,
                                  struct operation *operation) {
    const char *sign = *cursor;
    if (!is_sign(*sign) || !is_blank(sign[1])) return NO_OPERATION;
    *operation = (struct operation){sign};
    *cursor = sign + 1;
    if (!scan_field(cursor, scan_pointer, &operation->address)) return "an address";
    if (*sign != '-' && *sign != '<' && !scan_field(cursor, scan_size, &operation->size))
        return "a size in hexadecimal";
    scan_blanks(cursor);
    return *cursor == end ? NULL : "the end of the line";
}

/* The same, for a whole line. The caller can hold anything, but an operation's numbers hold no
 * sign, so it starts at the last one. That is nearly always just after the last bracket. */
static inline const char *scan_operation(const char **cursor, size_t length,
                                         struct operation *operation) {
    const char *text = *cursor, *end = text + length;
    const char *bracket = is_sign(*text) ? NULL : memrchr(text, ']', length);
    const char *at = bracket && is_blank(bracket[1]) ? bracket + 2 : text;
    if (!scan_from_sign(&at, end, operation)) return NULL;
    for (at = end - 1; at > text && !is_sign(*at);) at--;
    if (at > text && !is_blank(at[-1])) return NO_OPERATION;
    *cursor = at;
    return scan_from_sign(cursor, end, operation);
}

static inline bool starts_whole(const char *text, const struct operation *operation) {
    return operation->sign == text || text[0] == '[' || (text[0] == '@' && is_blank(text[1]));
}

static bool mtrace_claims(const char *text) {
    const char *cursor = text;
    if (scan_char(&cursor, '=') && scan_blanks(&cursor) && scan_text(&cursor, "Start"))
        return !*cursor;
    struct operation operation;
    cursor = text;
    return !scan_operation(&cursor, strlen(text), &operation) && starts_whole(text, &operation);
}

/* The address in the caller's last brackets, or 0. */
static inline uint64_t call_site(const char *text, const struct operation *operation) {
    if (operation->sign == text) return 0;
    const char *at = memrchr(text, '[', (size_t)(operation->sign - text));
    uint64_t site;
    return at && scan_char(&at, '[') && scan_hex(&at, &site) && *at == ']' ? site : 0;
}

static void settle_lone_half(struct mtrace *mtrace) {
    struct importer *importer = &mtrace->importer;
    notes_count(&importer->notes, NOTE_HALF_RESIZE, mtrace->resize.line);
    struct call call = {.kind = TRACE_FREE, .name = mtrace->resize.old_name};
    importer_add_addressed(importer, &call);
    mtrace->resize.line = 0;
}

static inline bool apply(struct mtrace *mtrace, const char *text,
                         const struct operation *operation) {
    struct importer *importer = &mtrace->importer;
    char sign = *operation->sign;
    if (mtrace->resize.line && sign != '>') settle_lone_half(mtrace);
    struct call call = {.kind = TRACE_MALLOC, .name = operation->address, .size = operation->size};
    if (sign == '-') {
        call.kind = TRACE_FREE;
        return importer_add_addressed(importer, &call);
    }
    call.requestor = call_site(text, operation);
    if (sign == '<') {
        mtrace->resize = (struct call){.old_name = operation->address,
                                       .requestor = call.requestor,
                                       .line = importer->lines.number};
        return true;
    }
    if (sign == '!') {
        call = (struct call){.kind = TRACE_RESIZE, .old_name = call.name, .size = call.size};
    } else if (sign == '>' && mtrace->resize.line) {
        call.kind = TRACE_RESIZE;
        call.old_name = mtrace->resize.old_name;
        call.requestor = mtrace->resize.requestor;
        mtrace->resize.line = 0;
    } else if (sign == '>') {
        importer_note(importer, NOTE_HALF_RESIZE);
    }
    return importer_add_addressed(importer, &call);
}

static bool note_fork(struct mtrace *mtrace) {
    if (mtrace->doubt_line)
        notes_count(&mtrace->importer.notes, NOTE_FORK_DAMAGE, mtrace->doubt_line);
    mtrace->doubt_line = 0;
    mtrace->forked = true;
    return importer_note(&mtrace->importer, NOTE_FORK_DAMAGE);
}

/* The end of one line with no start, or the start of one that runs into another. */
static bool is_torn(const struct line *line) {
    const char *text = line->text;
    if (text[0] == '@') return strstr(text + 1, "@ ") || strstr(text, "= Start");
    return strspn(text, "0123456789abcdefx ") == line->length && strpbrk(text, "0123456789");
}

static bool doubt_line(struct mtrace *mtrace, const struct line *line, const char *wanted,
                       const char *found) {
    if (mtrace->forked || is_torn(line)) return note_fork(mtrace);
    if (mtrace->doubt_line) return true;
    importer_explain(&mtrace->importer, wanted, found);
    mtrace->doubt = mtrace->importer.failure;
    mtrace->doubt_line = mtrace->importer.lines.number;
    mtrace->importer.failure.kind = ALAB_ERROR_NONE;
    return true;
}

static bool fail_on_doubt(struct mtrace *mtrace) {
    mtrace->importer.failure = mtrace->doubt;
    return false;
}

static bool parse_marker(struct mtrace *mtrace, const struct line *line) {
    const char *cursor = line->text + 1;
    scan_blanks(&cursor);
    if (scan_word(&cursor, "Start")) {
        if (mtrace->started) note_fork(mtrace);
        return mtrace->started = true;
    }
    return line->ended || scan_word(&cursor, "End") ||
           importer_note(&mtrace->importer, NOTE_CUT_LINE);
}

static bool mtrace_parse(struct importer *importer, const struct line *line) {
    struct mtrace *mtrace = (struct mtrace *)importer;
    if (line->text[0] == '=') return parse_marker(mtrace, line);
    if (!line->ended) return importer_note(importer, NOTE_CUT_LINE);
    if (mtrace->doubt_line && importer->lines.number - mtrace->doubt_line > FORK_EVIDENCE_LINES)
        return fail_on_doubt(mtrace);
    struct operation operation;
    const char *cursor = line->text;
    const char *wanted = scan_operation(&cursor, line->length, &operation);
    if (wanted) return doubt_line(mtrace, line, wanted, cursor);
    if (!starts_whole(line->text, &operation)) note_fork(mtrace);
    return apply(mtrace, line->text, &operation);
}

static bool mtrace_finish(struct importer *importer) {
    struct mtrace *mtrace = (struct mtrace *)importer;
    if (mtrace->resize.line) settle_lone_half(mtrace);
    return !mtrace->doubt_line || fail_on_doubt(mtrace);
}

const struct import_format mtrace_format = {
    .name = "mtrace",
    .blind_spots = "mtrace does not give threads, times or alignments, nor tell calloc from "
                   "malloc: every block replays as a malloc on one thread",
    .importer_bytes = sizeof(struct mtrace),
    .race = RACE_THREADS_UNKNOWN,
    .claims = mtrace_claims,
    .parse = mtrace_parse,
    .finish = mtrace_finish,
};
