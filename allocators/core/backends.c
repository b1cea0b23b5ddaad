/* The table of built-in backends. A new one is a folder and a line in BACKENDS. */
#include <alloclab/backend.h>

#include <string.h>

/* each(NAME) stands for `const struct alab_backend alab_NAME_backend`. */
// clang-format off
#define BACKENDS(each) \
    each(slab) \
    each(arena) \
    each(fsa) \
    each(nursery)
// clang-format on

#define DECLARE(name) extern const struct alab_backend alab_##name##_backend;
#define LIST(name) &alab_##name##_backend,

BACKENDS(DECLARE)
static const struct alab_backend *const backends[] = {BACKENDS(LIST)};

const struct alab_backend *alab_backend_at(size_t index) {
    return index < sizeof backends / sizeof backends[0] ? backends[index] : NULL;
}

struct alab_heap *alab_open(const char *spec, struct alab_error *error) {
    const struct alab_backend *backend;
    for (size_t index = 0; (backend = alab_backend_at(index)); index++)
        if (alab_spec_names(spec, backend->schema.name)) return backend->open(spec, error);
    alab_error_set(error, ALAB_ERROR_USAGE,
                   "unknown backend '%.*s'; valid backends:", (int)strcspn(spec, ":"), spec);
    for (size_t index = 0; (backend = alab_backend_at(index)); index++)
        alab_error_append(error, " %s", backend->schema.name);
    return NULL;
}
