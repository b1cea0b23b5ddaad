/* A span is a run of whole pages with a record kept apart from them. */
#ifndef ALLOCATORS_CORE_SPAN_H
#define ALLOCATORS_CORE_SPAN_H

#include "allocators/core/os.h"

enum { ALAB_SPAN_RECORD_SHIFT = 7, ALAB_SPAN_FIELD_BYTES = 88 };

enum alab_span_kind {
    ALAB_SPAN_SPARE,  /* the record describes nothing */
    ALAB_SPAN_FREE,   /* the space keeps the pages for reuse */
    ALAB_SPAN_CARVED, /* from alab_span_take: the backend divides it */
    ALAB_SPAN_LARGE,  /* from alab_large_allocate: one block, at its start */
};

struct alab_span_links {
    struct alab_span *next, *previous;
};

/* While a span is carved or large, `next`, `previous`, `use` and `fields` belong to the backend,
 * and start zeroed. The rest is core's, and changes only in calls that name the span. */
struct alab_span {
    /* Not an address, or a leak checker would take it for a reference to the first block. */
    _Alignas(1 << ALAB_SPAN_RECORD_SHIFT) uintptr_t first_page;
    size_t bytes;
    struct alab_span *next, *previous;
    uint8_t kind;         /* enum alab_span_kind */
    bool is_zeroed;       /* every byte was zero when it was taken */
    bool has_own_mapping; /* a large block outside the space's chunks */
    uint8_t use;          /* for a backend with several sorts of span */
    uint32_t dirty_pages; /* when it was taken, all pages after this many were zero */
    union {
        struct { /* of a free span */
            size_t resident_pages;
            struct alab_span_links bin_links[2];
        };
        unsigned char fields[ALAB_SPAN_FIELD_BYTES];
    };
};
_Static_assert(sizeof(struct alab_span) == 1 << ALAB_SPAN_RECORD_SHIFT, "two cache lines");

/* The backend's own struct inside a span record. Declare that struct ALAB_SPAN_FIELDS. */
#define ALAB_SPAN_FIELDS __attribute__((may_alias))
#define alab_span_fields(type, span)                                                               \
    ((void)sizeof(char[sizeof(type) <= ALAB_SPAN_FIELD_BYTES ? 1 : -1]),                           \
     (type *)(void *)(span)->fields)

static inline char *alab_span_start(const struct alab_span *span) {
    return (char *)(span->first_page << ALAB_PAGE_SHIFT);
}

static inline char *alab_span_end(const struct alab_span *span) {
    return alab_span_start(span) + span->bytes;
}

static inline size_t alab_span_pages(const struct alab_span *span) {
    return span->bytes >> ALAB_PAGE_SHIFT;
}

/* Null-terminated lists through `next` and `previous`. */
static inline void alab_span_push(struct alab_span **list, struct alab_span *span) {
    span->previous = NULL;
    span->next = *list;
    if (*list) (*list)->previous = span;
    *list = span;
}

static inline void alab_span_unlink(struct alab_span **list, struct alab_span *span) {
    if (span->next) span->next->previous = span->previous;
    *(span->previous ? &span->previous->next : list) = span->next;
}

#endif
