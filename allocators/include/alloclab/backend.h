/* For authors of backends, inside the tree or in a shared object of their own. */
#ifndef ALLOCLAB_BACKEND_H
#define ALLOCLAB_BACKEND_H

#include <alloclab/alloclab.h>
#include <alloclab/options.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { ALAB_BACKEND_VERSION = 1 };

struct alab_backend {
    uint32_t version; /* ALAB_BACKEND_VERSION */
    struct alab_schema schema;
    /* Parses `spec` with alab_spec_parse and makes a heap. It must not call malloc, because under
     * `alloclab exec` the heap is malloc. */
    struct alab_heap *(*open)(const char *spec, struct alab_error *error);
};

/* A shared object is a backend if it exports a `const struct alab_backend` of this name. */
#define ALAB_PLUGIN_SYMBOL "alab_plugin"

/* The built-in backends; null past the last. */
ALAB_API const struct alab_backend *alab_backend_at(size_t index);

static inline void alab_add_counter(struct alab_statistics *statistics, const char *name,
                                    double value) {
    if (statistics->counter_count == ALAB_MAX_COUNTERS) return;
    statistics->counters[statistics->counter_count].name = name;
    statistics->counters[statistics->counter_count++].value = value;
}

#ifdef __cplusplus
}
#endif
#endif
