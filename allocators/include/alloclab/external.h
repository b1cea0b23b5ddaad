/* Somebody else's allocator as a heap: the process's own malloc, or a backend in a shared object.
 */
#ifndef ALLOCLAB_EXTERNAL_H
#define ALLOCLAB_EXTERNAL_H

#include <alloclab/alloclab.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Who turned out to be behind an external heap. Each text may be empty. */
struct alab_identity {
    char library[1024];
    char version[64];
    char borrowed[64]; /* the required functions that the library leaves to libc */
    bool is_plugin;
};

/* `library` is a path or soname, and must already be in the process through LD_PRELOAD ("libc.so.6"
 * needs none). If it exports ALAB_PLUGIN_SYMBOL, that backend is opened with `spec`. Otherwise it
 * must own the process's malloc, and `spec` can have no keys. The loader ignores a bad LD_PRELOAD,
 * so this is the proof of which allocator runs. `identity` may be null. */
ALAB_API struct alab_heap *alab_open_external(const char *library, const char *spec,
                                              struct alab_identity *identity,
                                              struct alab_error *error);

#ifdef __cplusplus
}
#endif
#endif
