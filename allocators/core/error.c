#include <alloclab/error.h>

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

__attribute__((format(printf, 2, 0))) static void append(struct alab_error *error,
                                                         const char *format, va_list arguments) {
    size_t used = strlen(error->message);
    vsnprintf(error->message + used, sizeof error->message - used, format, arguments);
}

void alab_error_set(struct alab_error *error, enum alab_error_kind kind, const char *format, ...) {
    if (!error) return;
    struct alab_error fresh = {.kind = kind}; /* the arguments may quote the old message */
    va_list arguments;
    va_start(arguments, format);
    append(&fresh, format, arguments);
    va_end(arguments);
    *error = fresh;
}

void alab_error_append(struct alab_error *error, const char *format, ...) {
    if (!error) return;
    va_list arguments;
    va_start(arguments, format);
    append(error, format, arguments);
    va_end(arguments);
}

void alab_error_locate(struct alab_error *error, const char *format, ...) {
    if (!error) return;
    struct alab_error place = {0};
    va_list arguments;
    va_start(arguments, format);
    append(&place, format, arguments);
    va_end(arguments);
    /* However long the place is, the cause must still fit. */
    alab_error_set(error, error->kind, "%.500s: %s", place.message, error->message);
}
