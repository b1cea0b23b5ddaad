/* A shelf is where free blocks of one size go when no free list wants them. It sorts them back
 * into their spans, so that a span whose blocks have all returned can serve another size.
 * A shelf has no lock of its own. */
#ifndef ALLOCATORS_CORE_SHELF_H
#define ALLOCATORS_CORE_SHELF_H

#include "allocators/core/hooks.h"
#include "allocators/core/space.h"

/* Word `index` of a free block. Word 0 links it to the next block of its chain. */
static inline void *alab_link_get(void *block, size_t index) {
    void **word = (void **)block + index;
    alab_hook_expose(word, sizeof *word);
    void *link = *word;
    alab_hook_hide(word, sizeof *word);
    return link;
}

static inline void alab_link_set(void *block, size_t index, void *link) {
    void **word = (void **)block + index;
    alab_hook_expose(word, sizeof *word);
    *word = link;
    alab_hook_hide(word, sizeof *word);
}

/* A thread's free blocks of one size, linked through word 0, and how many more it may have. */
struct alab_free_list {
    _Alignas(16) void *first;
    size_t room;
};

/* The list is not empty. */
static inline void *alab_list_pop(struct alab_free_list *list) {
    void *block = list->first;
    list->first = alab_link_get(block, 0);
    list->room++;
    return block;
}

/* The list has room. */
static inline void alab_list_push(struct alab_free_list *list, void *block) {
    alab_link_set(block, 0, list->first);
    list->first = block;
    list->room--;
}

/* Free blocks linked through word 0, the last to null. */
struct alab_chain {
    void *first;
    uint32_t count;
};

/* Takes up to `most` blocks, which is not 0, off the front of `chain`. */
struct alab_chain alab_chain_split(struct alab_chain *chain, uint32_t most);

/* The start of the fields of a span of equal blocks. The span is on its shelf exactly when
 * 0 < shelved.count, and shelved.count < capacity always. */
struct ALAB_SPAN_FIELDS alab_stock {
    struct alab_chain shelved;
    struct alab_span *next, *previous; /* on the shelf */
    uint32_t capacity, block_bytes;
};

struct alab_shelf {
    struct alab_span *first;
};

static inline struct alab_stock *alab_stock_of(struct alab_span *span) {
    return alab_span_fields(struct alab_stock, span);
}

/* The shortest span of `least_bytes` or more that blocks of `block_bytes` fill well. */
size_t alab_stock_span_bytes(size_t block_bytes, size_t least_bytes);

/* Makes `span` one of `capacity` blocks, all hidden and none shelved. */
static inline void alab_stock_begin(struct alab_span *span, size_t block_bytes, size_t capacity) {
    *alab_stock_of(span) = (struct alab_stock){.capacity = capacity, .block_bytes = block_bytes};
    alab_hook_hide(alab_span_start(span), span->bytes);
}

/* Shelves the blocks from `first` on. Returns the spans that this emptied, off the shelf and linked
 * through their stock's `next`. */
struct alab_span *alab_shelf_put(struct alab_shelf *shelf, void *first);

/* From 1 to `most` blocks of one span. The shelf is not empty. */
struct alab_chain alab_shelf_take(struct alab_shelf *shelf, uint32_t most);

/* True, with the span off the shelf, if all its blocks are shelved but for the `uncarved` ones that
 * were never handed out. */
bool alab_shelf_take_if_empty(struct alab_shelf *shelf, struct alab_span *span, uint32_t uncarved);

/* Whether exactly `chain.count` blocks are linked, each at a block boundary in a carved span of
 * `space` with blocks of `block_bytes`. */
bool alab_chain_is_valid(struct alab_chain chain, size_t block_bytes, struct alab_space *space);

/* Also adds the number of shelved blocks to `*count`. */
bool alab_shelf_is_valid(const struct alab_shelf *shelf, size_t block_bytes,
                         struct alab_space *space, size_t *count);

#endif
