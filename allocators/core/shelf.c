#include "allocators/core/shelf.h"

enum { WASTED_SHARE = 16 };

size_t alab_stock_span_bytes(size_t block_bytes, size_t least_bytes) {
    size_t bytes = alab_round_up(alab_max(block_bytes, least_bytes), ALAB_PAGE_BYTES);
    if (block_bytes <= bytes / WASTED_SHARE) return bytes;
    while (bytes % block_bytes > bytes / WASTED_SHARE) bytes += ALAB_PAGE_BYTES;
    return bytes;
}

static void add_span(struct alab_shelf *shelf, struct alab_span *span) {
    alab_stock_of(span)->previous = NULL;
    alab_stock_of(span)->next = shelf->first;
    if (shelf->first) alab_stock_of(shelf->first)->previous = span;
    shelf->first = span;
}

static void remove_span(struct alab_shelf *shelf, struct alab_span *span) {
    struct alab_stock *stock = alab_stock_of(span);
    if (stock->next) alab_stock_of(stock->next)->previous = stock->previous;
    if (stock->previous)
        alab_stock_of(stock->previous)->next = stock->next;
    else
        shelf->first = stock->next;
}

struct alab_span *alab_shelf_put(struct alab_shelf *shelf, void *first) {
    struct alab_span *emptied = NULL;
    for (void *block = first, *next; block; block = next) {
        struct alab_span *span = alab_span_of(block);
        struct alab_stock *stock = alab_stock_of(span);
        next = alab_link_get(block, 0);
        alab_link_set(block, 0, stock->shelved.first);
        stock->shelved.first = block;
        if (stock->shelved.count++ == 0) add_span(shelf, span);
        if (stock->shelved.count < stock->capacity) continue;
        remove_span(shelf, span);
        stock->next = emptied;
        emptied = span;
    }
    return emptied;
}

struct alab_chain alab_chain_split(struct alab_chain *chain, uint32_t most) {
    struct alab_chain whole = *chain;
    *chain = (struct alab_chain){0};
    if (whole.count <= most) return whole;
    void *last = whole.first;
    for (uint32_t i = 1; i < most; i++) last = alab_link_get(last, 0);
    *chain = (struct alab_chain){alab_link_get(last, 0), whole.count - most};
    alab_link_set(last, 0, NULL);
    return (struct alab_chain){whole.first, most};
}

struct alab_chain alab_shelf_take(struct alab_shelf *shelf, uint32_t most) {
    struct alab_chain *shelved = &alab_stock_of(shelf->first)->shelved;
    struct alab_chain taken = alab_chain_split(shelved, most);
    if (!shelved->count) remove_span(shelf, shelf->first);
    return taken;
}

bool alab_shelf_take_if_empty(struct alab_shelf *shelf, struct alab_span *span, uint32_t uncarved) {
    struct alab_stock *stock = alab_stock_of(span);
    if (stock->shelved.count + uncarved < stock->capacity) return false;
    if (stock->shelved.count) remove_span(shelf, span);
    return true;
}

static bool block_is_valid(const char *block, size_t block_bytes, struct alab_space *space) {
    struct alab_span *span = alab_span_find(block);
    ALAB_VERIFY(span && span->kind == ALAB_SPAN_CARVED && alab_span_space(span) == space);
    size_t offset = block - alab_span_start(span);
    ALAB_VERIFY(alab_stock_of(span)->block_bytes == block_bytes);
    ALAB_VERIFY(offset % block_bytes == 0 && offset / block_bytes < alab_stock_of(span)->capacity);
    return true;
}

bool alab_chain_is_valid(struct alab_chain chain, size_t block_bytes, struct alab_space *space) {
    void *block = chain.first;
    for (uint32_t i = 0; i < chain.count; i++, block = alab_link_get(block, 0))
        if (!block_is_valid(block, block_bytes, space)) return false;
    ALAB_VERIFY(block == NULL);
    return true;
}

bool alab_shelf_is_valid(const struct alab_shelf *shelf, size_t block_bytes,
                         struct alab_space *space, size_t *count) {
    struct alab_span *previous = NULL;
    for (struct alab_span *span = shelf->first; span; span = alab_stock_of(span)->next) {
        struct alab_stock *stock = alab_stock_of(span);
        ALAB_VERIFY(stock->previous == previous);
        ALAB_VERIFY(0 < stock->shelved.count && stock->shelved.count < stock->capacity);
        ALAB_VERIFY(alab_chain_is_valid(stock->shelved, block_bytes, space));
        for (void *block = stock->shelved.first; block; block = alab_link_get(block, 0))
            ALAB_VERIFY(alab_span_of(block) == span);
        *count += stock->shelved.count;
        previous = span;
    }
    return true;
}
