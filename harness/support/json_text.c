#include "harness/support/json_text.h"

#include "workloads/support/memory.h"

#include <stdlib.h>
#include <string.h>

/* The length of the UTF-8 sequence that `text` starts with, or 0 if it is not one. */
static size_t sequence_length(const char *text) {
    for (size_t length = 1; length <= strnlen(text, 4); length++) {
        json_t *probe = json_stringn(text, length);
        json_decref(probe);
        if (probe) return length;
    }
    return 0;
}

json_t *json_text(const char *text) {
    if (!text) return json_null();
    json_t *value = json_string(text);
    if (value) return value;
    char *mended = memory_zeroed(strlen(text) + 1, 3), *end = mended;
    while (*text) {
        size_t length = sequence_length(text);
        end = length ? mempcpy(end, text, length) : mempcpy(end, "\xef\xbf\xbd", 3);
        text += length ? length : 1;
    }
    value = json_string(mended);
    free(mended);
    return value;
}
