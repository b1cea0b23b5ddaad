#include "workloads/trace/format/description.h"

#include <stdlib.h>

/* With these, a description always fits a chunk. The writer cuts what is longer. */
enum { COMMAND_MAX_BYTES = 2 << 20, TEXT_MAX_BYTES = 4096, WARNINGS_MAX = 1000 };

static void put_text(byte_buffer *out, const char *text, size_t limit) {
    size_t length = text ? strnlen(text, limit) : 0;
    bytes_put_number(out, text ? length + 1 : 0);
    if (text) bytes_put(out, text, length);
}

void description_encode(byte_buffer *out, const struct trace_description *description,
                        uint64_t event_count) {
    size_t warnings = description->warning_count;
    if (warnings > WARNINGS_MAX) warnings = WARNINGS_MAX;
    bytes_put_number(out, event_count);
    bytes_put_number(out, description->complete);
    put_text(out, description->origin ? description->origin : "unknown", TEXT_MAX_BYTES);
    put_text(out, description->command, COMMAND_MAX_BYTES);
    bytes_put_number(out, warnings);
    for (size_t i = 0; i < warnings; i++) put_text(out, description->warnings[i], TEXT_MAX_BYTES);
}

/* Null for an absent text, and on failure. */
static char *take_text(struct byte_cursor *in) {
    uint64_t size = bytes_take_number(in);
    const uint8_t *bytes = size ? bytes_take(in, size - 1) : NULL;
    if (!bytes) return NULL;
    if (memchr(bytes, 0, size - 1)) in->failed = true;
    return memcpy(memory_zeroed(size, 1), bytes, size - 1);
}

static bool take_fields(struct stored_description *stored, struct byte_cursor *in) {
    stored->event_count = bytes_take_number(in);
    uint64_t complete = bytes_take_number(in);
    stored->complete = complete;
    stored->origin = take_text(in);
    stored->command = take_text(in);
    uint64_t warnings = bytes_take_number(in);
    if (complete > 1 || !stored->origin || warnings > WARNINGS_MAX) return false;
    while (warnings--) {
        char *warning = take_text(in);
        if (!warning) return false;
        array_push(&stored->warnings, warning);
    }
    return bytes_used_up(in);
}

bool description_decode(struct stored_description *stored, struct byte_cursor payload) {
    struct stored_description fresh = {0};
    bool sound = take_fields(&fresh, &payload);
    description_destroy(sound ? stored : &fresh);
    if (sound) *stored = fresh;
    return sound;
}

void description_destroy(struct stored_description *stored) {
    for (size_t i = 0; i < stored->warnings.count; i++) free(stored->warnings.items[i]);
    free(stored->warnings.items);
    free(stored->origin);
    free(stored->command);
    *stored = (struct stored_description){0};
}
