/* Puts our fork handlers ahead of all others, so that our locks are the last to be taken before a
 * fork. Otherwise a handler that waits for its library's lock would deadlock with a thread that
 * allocates under that lock. Libraries' constructors run before ours, so we step in where
 * pthread_atfork calls glibc. */
#include "allocators/core/lock.h"
#include "allocators/preload/preload.h"

#include <dlfcn.h>

typedef void handler(void);
typedef int registrar(handler *before, handler *in_parent, handler *in_child, void *library);

EXPORTED registrar __register_atfork;

int __register_atfork(handler *before, handler *in_parent, handler *in_child, void *library) {
    static _Atomic(registrar *) next;
    if (!next) next = dlsym(RTLD_NEXT, __func__);
    registrar *found = next;
    ALAB_CHECK(found, "the C library has no __register_atfork");
    alab_watch_forks(); /* the first time, this comes back here */
    return found(before, in_parent, in_child, library);
}
