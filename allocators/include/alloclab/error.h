/* How a call says why it failed. Nothing here allocates. */
#ifndef ALLOCLAB_ERROR_H
#define ALLOCLAB_ERROR_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ALAB_API __attribute__((visibility("default")))
#define ALAB_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* The values are the exit statuses of the alloclab command. */
enum alab_error_kind {
    ALAB_ERROR_NONE = 0,
    ALAB_ERROR_FAILURE = 1, /* the request was sound, but could not be met */
    ALAB_ERROR_USAGE = 2,   /* the request itself is wrong: an unknown name, key or value */
};

struct alab_error {
    enum alab_error_kind kind;
    char message[1024]; /* no final newline */
};

/* Each of these accepts a null `error`. */
ALAB_API void alab_error_set(struct alab_error *error, enum alab_error_kind kind,
                             const char *format, ...) ALAB_PRINTF(3);
ALAB_API void alab_error_append(struct alab_error *error, const char *format, ...) ALAB_PRINTF(2);
/* Puts "PLACE: " before the message. */
ALAB_API void alab_error_locate(struct alab_error *error, const char *format, ...) ALAB_PRINTF(2);

/* Both yield false, for `return alab_fail(error, "...")`. */
#define alab_fail(error, ...) (alab_error_set(error, ALAB_ERROR_FAILURE, __VA_ARGS__), false)
#define alab_refuse(error, ...) (alab_error_set(error, ALAB_ERROR_USAGE, __VA_ARGS__), false)

#ifdef __cplusplus
}
#endif
#endif
