/* A space's life, and the taking and giving of spans. */
#include "allocators/core/heap.h"
#include "allocators/core/space/internal.h"

#include <string.h>

/* A larger span may well stay partly untouched. */
#define MAX_DENSE_SPAN_BYTES (2 * ALAB_MIB)

/* The kernel places mappings downwards from the stack, so a stretch well below the latest one stays
 * vacant and the space can grow upwards in one piece, with nothing reserved. It is only a hint. */
static uintptr_t choose_home(const struct alab_space *space) {
    enum { STRIDE_SHIFT = 35, HOMES = 64 };
    static _Atomic uintptr_t spaces_opened;
    uintptr_t landmark = (uintptr_t)space;
    if (landmark >> (STRIDE_SHIFT + 8) == 0) return 0;
    uintptr_t home = landmark - ((spaces_opened++ % HOMES + 2) << STRIDE_SHIFT);
    return alab_round_down(home, ALAB_HUGE_PAGE_BYTES) >> ALAB_PAGE_SHIFT;
}

void alab_space_open(struct alab_space *space, const struct alab_space_settings *settings) {
    *space = (struct alab_space){.settings = *settings, .home_page = choose_home(space)};
    if (settings->release == ALAB_RELEASE_IMMEDIATE) space->settings.retain_bytes = 0;
    /* Both fault pages ahead of need, which would then have to be retained. */
    if (space->settings.retain_bytes < ALAB_HUGE_PAGE_BYTES)
        space->settings.huge_pages = space->settings.prefault = false;
    alab_lock_open(&space->lock, ALAB_RANK_SPACE);
    alab_spaces_add(space);
}

static void unmap_chunks_under(const struct alab_space *space, const struct alab_span *span) {
    for (uintptr_t page = alab_round_down(span->first_page, ALAB_CHUNK_PAGES);
         page < alab_span_end_page(span); page += ALAB_CHUNK_PAGES) {
        if (alab_chunk_of(page)->space != space) continue;
        alab_map_forget_chunk(page);
        alab_os_unmap(alab_page_address(page), ALAB_HUGE_PAGE_BYTES);
    }
}

void alab_space_close(struct alab_space *space) {
    alab_spaces_remove(space);
    alab_lock_close(&space->lock);
    for (struct alab_span *span = NULL; (span = alab_record_after(space, span));)
        if (span->kind == ALAB_SPAN_LARGE) alab_hook_freed(alab_span_start(span), 0);
    for (struct alab_span *span = NULL; (span = alab_record_after(space, span));) {
        if (span->has_own_mapping) {
            alab_span_erase(span);
            alab_os_unmap(alab_span_start(span), span->bytes);
        } else {
            unmap_chunks_under(space, span);
        }
    }
    alab_records_close(space);
}

static void set_words(const struct alab_span *span, const struct alab_span *value) {
    size_t pages = span->kind == ALAB_SPAN_CARVED ? alab_span_pages(span) : 1;
    alab_map_set(span->first_page, pages, value, 0);
    if (!span->has_own_mapping) alab_map_set(alab_span_end_page(span) - 1, 1, value, 0);
}

void alab_span_enter(const struct alab_span *span) {
    set_words(span, span);
}

void alab_span_erase(const struct alab_span *span) {
    set_words(span, NULL);
}

void alab_span_occupy(struct alab_span *span) {
    size_t pages = alab_span_pages(span);
    size_t dirty = alab_pages_count(ALAB_PAGE_DIRTY, span->first_page, pages);
    bool is_prefix =
        dirty == pages || alab_pages_count(ALAB_PAGE_DIRTY, span->first_page, dirty) == dirty;
    span->is_zeroed = dirty == 0;
    span->dirty_pages = (uint32_t)alab_min(is_prefix ? dirty : pages, UINT32_MAX);
    alab_pages_mark(ALAB_PAGE_RESIDENT, span->first_page, pages, true);
    alab_pages_mark(ALAB_PAGE_DIRTY, span->first_page, pages, true);
    span->next = span->previous = NULL;
    span->use = 0;
    memset(span->fields, 0, sizeof span->fields);
}

void alab_span_vacate(struct alab_space *space, struct alab_span *span) {
    span->resident_pages = alab_span_pages(span);
    alab_free_join(space, span);
}

/* Under a limit on address space, free chunks may be all that stands in the way of a new pool. */
static bool reserve_for_cut(struct alab_space *space) {
    if (alab_records_reserve(space, 3)) return true; /* one more for growing */
    alab_space_shrink(space);
    return alab_records_reserve(space, 3);
}

static struct alab_span *find_room(struct alab_space *space, size_t pages, size_t stride) {
    if (!reserve_for_cut(space)) return NULL;
    struct alab_span *span = alab_free_find(space, pages, stride);
    if (!span && alab_space_grow(space, pages + stride - 1))
        span = alab_free_find(space, pages, stride);
    return span && space->spare_records >= 2 ? span : NULL;
}

struct alab_span *alab_space_take(struct alab_space *space, size_t bytes, size_t alignment,
                                  enum alab_span_kind kind, struct alab_usage usage) {
    if (bytes > ALAB_MAX_SPAN_BYTES || alignment > ALAB_MAX_SPAN_BYTES) return alab_out_of_memory();
    size_t pages = alab_pages_in(alab_max(bytes, 1));
    size_t stride = alab_max(alignment >> ALAB_PAGE_SHIFT, 1);
    alab_lock_acquire(&space->lock);
    struct alab_span *span = find_room(space, pages, stride);
    if (!span) {
        alab_space_unlock(space);
        return alab_out_of_memory();
    }
    struct alab_page_range wanted = {alab_round_up(span->first_page, stride), pages};
    alab_free_remove(space, span);
    struct alab_page_range ahead = alab_space_warm(space, span, wanted, usage);
    alab_free_cut(space, span, wanted.first_page, pages);
    alab_span_occupy(span);
    span->kind = (uint8_t)kind;
    alab_span_enter(span);
    *(kind == ALAB_SPAN_LARGE ? &space->large_bytes : &space->carved_bytes) += span->bytes;
    alab_space_unlock(space);
    alab_space_populate(ahead);
    return span;
}

struct alab_span *alab_span_take(struct alab_space *space, size_t bytes, size_t alignment) {
    struct alab_usage usage = {.dense_bytes = bytes <= MAX_DENSE_SPAN_BYTES ? bytes : 0};
    struct alab_span *span = alab_space_take(space, bytes, alignment, ALAB_SPAN_CARVED, usage);
    if (!span) return NULL;
    if (span->is_zeroed)
        alab_hook_expose(alab_span_start(span), span->bytes);
    else
        alab_hook_expose_undefined(alab_span_start(span), span->bytes);
    return span;
}

void alab_span_give(struct alab_space *space, struct alab_span *span) {
    ALAB_CHECK(span->kind == ALAB_SPAN_CARVED && alab_span_space(span) == space,
               "a span was given back twice, or to the wrong space");
    alab_hook_hide(alab_span_start(span), span->bytes);
    alab_lock_acquire(&space->lock);
    space->carved_bytes -= span->bytes;
    alab_span_erase(span);
    alab_span_vacate(space, span);
    alab_space_unlock(space);
}

void alab_space_statistics(struct alab_space *space, struct alab_statistics *statistics) {
    alab_lock_acquire(&space->lock);
    size_t record_bytes = alab_records_bytes(space);
    statistics->live_bytes = space->large_bytes;
    statistics->retained_bytes = space->retained_pages << ALAB_PAGE_SHIFT;
    statistics->held_bytes =
        space->carved_bytes + space->large_bytes + statistics->retained_bytes + record_bytes;
    alab_add_counter(statistics, "large_bytes", (double)space->large_bytes);
    alab_add_counter(statistics, "span_record_bytes", (double)record_bytes);
    alab_add_counter(statistics, "released_bytes", (double)space->released_bytes);
    alab_lock_release(&space->lock);
}

void alab_space_visit(struct alab_space *space, void (*visit)(struct alab_span *, void *context),
                      void *context) {
    for (struct alab_span *span = NULL; (span = alab_record_after(space, span));)
        if (span->kind != ALAB_SPAN_FREE) visit(span, context);
}
