/* Specs, NAME[:key=value]..., and the tables that describe their keys. One table drives parsing,
 * error messages and `alloclab list`. Nothing here allocates. */
#ifndef ALLOCLAB_OPTIONS_H
#define ALLOCLAB_OPTIONS_H

#include <alloclab/error.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { ALAB_OPTION_TEXT_BYTES = 1024 };

enum alab_option_type {
    ALAB_OPTION_COUNT,    /* uint64_t: 5000; k, m and g are powers of 1000 */
    ALAB_OPTION_BYTES,    /* uint64_t: 4096, 64k, 4MiB; k, m and g are powers of 1024 */
    ALAB_OPTION_DURATION, /* uint64_t nanoseconds: 0, 250us, 10ms, 2s, 5m */
    ALAB_OPTION_REAL,     /* double: 0.05, 5% */
    ALAB_OPTION_SWITCH,   /* bool: on, off, 1, 0, yes, no, true, false */
    ALAB_OPTION_CHOICE,   /* int or enum: the position of a word in `choices` */
    ALAB_OPTION_TEXT,     /* char[ALAB_OPTION_TEXT_BYTES] */
};

struct alab_option {
    const char *key;
    enum alab_option_type type;
    size_t offset;       /* of the field in the settings struct */
    const char *initial; /* the default, as a user would type it */
    const char *help;
    const char *choices;     /* ALAB_OPTION_CHOICE: "first|second|third" */
    double minimum, maximum; /* numbers; a maximum of 0 means none */
};

/* What `preset=NAME` stands for. Keys typed beside a preset win, whichever comes first. */
struct alab_preset {
    const char *name;
    const char *settings; /* "key=value:key=value" */
    const char *help;
};

/* Something that a spec can name. Both arrays end with a zeroed entry, and either may be null. */
struct alab_schema {
    const char *name;
    const char *summary;
    const struct alab_option *options;
    const struct alab_preset *presets;
};

/* Whether the part of `spec` before its first colon is `name`, in any letter case. */
ALAB_API bool alab_spec_names(const char *spec, const char *name);

/* Fills `settings` from the defaults, then the preset, then the keys of `spec`. An unknown key or
 * value is a usage error that lists the valid ones. The name in `spec` is not looked at. */
ALAB_API bool alab_spec_parse(const char *spec, const struct alab_schema *schema, void *settings,
                              struct alab_error *error);

/* Parses one value into `field`, whose type is the one noted beside `option->type`. */
ALAB_API bool alab_option_parse(const struct alab_option *option, const char *text, void *field,
                                struct alab_error *error);

#ifdef __cplusplus
}
#endif
#endif
