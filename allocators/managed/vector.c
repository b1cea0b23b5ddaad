#include "allocators/managed/vector.h"

#include "allocators/core/check.h"
#include "allocators/core/os.h"

#include <errno.h>
#include <string.h>

enum { FIRST_BYTES = 64 * 1024 };

/* Copied in and out, because the caller's struct has another type. */
typedef VECTOR_OF(char) any_vector;

bool alab_gc_vector_grow(void *vector, size_t wanted, size_t item_bytes) {
    any_vector any;
    memcpy(&any, vector, sizeof any);
    size_t bytes = alab_max(alab_max(2 * any.bytes, FIRST_BYTES), wanted * item_bytes);
    bytes = alab_round_up(bytes, ALAB_PAGE_BYTES);
    char *items = any.items ? alab_os_remap(any.items, any.bytes, bytes) : alab_os_map(bytes, 0);
    if (!items) {
        errno = ENOMEM;
        return false;
    }
    any = (any_vector){items, any.count, bytes / item_bytes, bytes};
    memcpy(vector, &any, sizeof any);
    return true;
}

void alab_gc_vector_free(void *vector) {
    any_vector any;
    memcpy(&any, vector, sizeof any);
    if (any.items) alab_os_unmap(any.items, any.bytes);
    memset(vector, 0, sizeof any);
}

void alab_gc_vector_reset(void *vector) {
    any_vector any;
    memcpy(&any, vector, sizeof any);
    if (any.bytes > FIRST_BYTES) alab_os_purge(any.items + FIRST_BYTES, any.bytes - FIRST_BYTES);
    any.count = 0;
    memcpy(vector, &any, sizeof any);
}

void alab_gc_table_exhausted(void) {
    alab_abort("the system has no memory for the collector's own tables", ALAB_HERE);
}
