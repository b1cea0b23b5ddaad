/* The values of options: numbers with units, switches and choices. */
#include <alloclab/options.h>

#include <ctype.h>
#include <string.h>
#include <strings.h>

struct unit {
    const char *names; /* "first|second" */
    double factor;
};

struct number_kind {
    const char *expected;
    struct unit units[7];
};

static const struct number_kind number_kinds[] = {
    [ALAB_OPTION_COUNT] = {"a whole number such as 500 or 20k",
                           {{"", 1}, {"k", 1e3}, {"m", 1e6}, {"g", 1e9}}},
    [ALAB_OPTION_BYTES] = {"a size such as 4096, 64k or 4m",
                           {{"|b", 1},
                            {"k|kb|kib", 0x1p10},
                            {"m|mb|mib", 0x1p20},
                            {"g|gb|gib", 0x1p30},
                            {"t|tb|tib", 0x1p40}}},
    [ALAB_OPTION_DURATION] =
        {"a time with its unit, such as 10ms or 2s",
         {{"ns", 1}, {"us", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"m|min", 60e9}, {"h", 3600e9}}},
    [ALAB_OPTION_REAL] = {"a number such as 0.05 or 5%", {{"", 1}, {"%", 0.01}}},
};

/* The position of `word` in "first|second|third", or -1. */
static int position_in(const char *words, const char *word) {
    size_t wanted = strlen(word);
    for (int position = 0;; position++) {
        size_t length = strcspn(words, "|");
        if (length == wanted && strncasecmp(words, word, length) == 0) return position;
        if (!words[length]) return -1;
        words += length + 1;
    }
}

/* Reads DIGITS[.DIGITS] and returns what follows, or null. strtod would follow the locale. */
static const char *read_decimal(const char *text, long double *value) {
    long double digits = 0, divisor = 1;
    bool any = false, after_point = false;
    for (; isdigit((unsigned char)*text) || (*text == '.' && !after_point); text++) {
        if (*text == '.') {
            after_point = true;
            continue;
        }
        digits = digits * 10 + (*text - '0');
        if (after_point) divisor *= 10;
        any = true;
    }
    *value = digits / divisor;
    return any ? text : NULL;
}

static bool read_number(enum alab_option_type type, const char *text, long double *value) {
    const char *suffix = read_decimal(text, value);
    if (!suffix) return false;
    if (*value == 0 && !*suffix) return true; /* zero needs no unit */
    for (const struct unit *unit = number_kinds[type].units; unit->names; unit++) {
        if (position_in(unit->names, suffix) < 0) continue;
        *value *= unit->factor;
        return true;
    }
    return false;
}

static bool check_range(const struct alab_option *option, const char *text, long double value,
                        struct alab_error *error) {
    double maximum = option->maximum > 0 ? option->maximum : 0x1p63;
    if ((double)value >= option->minimum && (double)value <= maximum) return true;
    const char *unit = option->type == ALAB_OPTION_BYTES      ? " bytes"
                       : option->type == ALAB_OPTION_DURATION ? " ns"
                                                              : "";
    return alab_refuse(error, "%s must be from %.15g to %.15g%s, not '%s'", option->key,
                       option->minimum, maximum, unit, text);
}

static bool parse_number(const struct alab_option *option, const char *text, void *field,
                         struct alab_error *error) {
    long double value = 0;
    bool readable = read_number(option->type, text, &value);
    if (readable && !check_range(option, text, value, error)) return false;
    if (readable && option->type == ALAB_OPTION_REAL) {
        *(double *)field = (double)value;
        return true;
    }
    uint64_t whole = readable ? (uint64_t)(value + 0.5L) : 0;
    bool has_fraction = value - whole > 1e-6L || whole - value > 1e-6L;
    if (!readable || (has_fraction && (option->type == ALAB_OPTION_COUNT || value < 1024)))
        return alab_refuse(error, "%s takes %s, not '%s'", option->key,
                           number_kinds[option->type].expected, text);
    *(uint64_t *)field = whole;
    return true;
}

static bool parse_switch(const struct alab_option *option, const char *text, bool *field,
                         struct alab_error *error) {
    int position = position_in("off|on|0|1|no|yes|false|true", text);
    if (position < 0) return alab_refuse(error, "%s takes on|off, not '%s'", option->key, text);
    *field = position % 2;
    return true;
}

static bool parse_choice(const struct alab_option *option, const char *text, int *field,
                         struct alab_error *error) {
    int position = position_in(option->choices, text);
    if (position < 0)
        return alab_refuse(error, "%s takes %s, not '%s'", option->key, option->choices, text);
    *field = position;
    return true;
}

static bool parse_text(const struct alab_option *option, const char *text, char *field,
                       struct alab_error *error) {
    size_t length = strlen(text);
    if (length >= ALAB_OPTION_TEXT_BYTES)
        return alab_refuse(error, "%s takes at most %d bytes", option->key,
                           ALAB_OPTION_TEXT_BYTES - 1);
    memcpy(field, text, length + 1);
    return true;
}

bool alab_option_parse(const struct alab_option *option, const char *text, void *field,
                       struct alab_error *error) {
    switch (option->type) {
    case ALAB_OPTION_SWITCH: return parse_switch(option, text, field, error);
    case ALAB_OPTION_CHOICE: return parse_choice(option, text, field, error);
    case ALAB_OPTION_TEXT: return parse_text(option, text, field, error);
    default: return parse_number(option, text, field, error);
    }
}
