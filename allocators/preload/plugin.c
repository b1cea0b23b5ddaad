/* A backend from a shared object as the process's heap. A built-in heap stays beside it, for the
 * blocks from before it was loaded, and for what is allocated inside a call on it: the loader
 * allocates a plugin's thread-local variables on their first use. A plugin has its own copy of
 * core, if any, so our address map knows only the built-in heap's blocks. */
#include "allocators/core/map.h"
#include "allocators/preload/preload.h"

#include <alloclab/backend.h>

#include <dlfcn.h>
#include <string.h>

#define UNUSED_HEAP __attribute__((unused)) struct alab_heap *unused

static struct alab_heap *built_in, *plugin;
static ALAB_THREAD_LOCAL unsigned depth; /* of this thread's calls in this file */

static struct alab_heap *enter(void) {
    return depth++ ? built_in : plugin;
}

static struct alab_heap *enter_owner(const void *block) {
    depth++;
    return alab_span_find(block) ? built_in : plugin;
}

static void *leave(void *block) {
    depth--;
    return block;
}

static void *allocate(size_t size, UNUSED_HEAP) {
    return leave(alab_allocate(enter(), size));
}

static void *allocate_zeroed(size_t count, size_t size, UNUSED_HEAP) {
    return leave(alab_allocate_zeroed(enter(), count, size));
}

static void *allocate_aligned(size_t alignment, size_t size, UNUSED_HEAP) {
    return leave(alab_allocate_aligned(enter(), alignment, size));
}

static void *resize(void *block, size_t size, UNUSED_HEAP) {
    return leave(alab_resize(block ? enter_owner(block) : enter(), block, size));
}

static void free_block(void *block, UNUSED_HEAP) {
    alab_free(enter_owner(block), block);
    leave(NULL);
}

static size_t usable_size(const void *block, UNUSED_HEAP) {
    size_t size = alab_usable_size(enter_owner(block), block);
    leave(NULL);
    return size;
}

static void trim(UNUSED_HEAP) {
    alab_trim(built_in);
    alab_trim(enter());
    leave(NULL);
}

static void get_statistics(struct alab_statistics *statistics, UNUSED_HEAP) {
    alab_get_statistics(enter(), statistics);
    leave(NULL);
}

static struct alab_heap both = {{
    .allocate = allocate,
    .free = free_block,
    .resize = resize,
    .allocate_zeroed = allocate_zeroed,
    .allocate_aligned = allocate_aligned,
    .usable_size = usable_size,
    .trim = trim,
    .statistics = get_statistics,
}};

static bool load(const char *path, const struct alab_backend **backend, struct alab_error *error) {
    void *library = dlopen(path, RTLD_NOW | RTLD_NODELETE);
    if (!library) return alab_fail(error, "%s", dlerror());
    *backend = dlsym(library, ALAB_PLUGIN_SYMBOL);
    if (!*backend)
        return alab_fail(error, "%s is not a backend: it exports no " ALAB_PLUGIN_SYMBOL, path);
    return (*backend)->version == ALAB_BACKEND_VERSION ||
           alab_fail(error, "%s is a backend of version %u, and this is %d", path,
                     (*backend)->version, ALAB_BACKEND_VERSION);
}

struct alab_heap *alab_preload_open_plugin(const char *path, const char *spec,
                                           struct alab_heap *early, struct alab_error *error) {
    const struct alab_backend *backend;
    if (!load(path, &backend, error)) return NULL;
    built_in = early;
    plugin = backend->open(spec, error);
    return plugin ? &both : NULL;
}
