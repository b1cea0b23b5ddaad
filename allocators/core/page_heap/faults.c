/* How fresh pages become resident, and where a span goes for that. Page faults cost more than
 * anything else that an allocator does, so a heap that has outgrown small pages takes huge ones, or
 * failing that faults small ones in batches. Blocks that might be sparse (density.c) are placed
 * apart, and left to fault page by page. This file only plans; fault_calls.c carries out. */
#include "allocators/core/page_heap/internal.h"

/* In a smaller heap, the unused part of the newest huge page would be too large a share. */
#define HUGE_HEAP_BYTES (512 * ALAB_KIB)
#define MIN_BATCH_BYTES (32 * ALAB_KIB)
enum {
    BATCH_SHARE = 8,  /* a batch is at most this fraction of the heap */
    WASTE_SHARE = 8,  /* of a sparse span, at most, may lie on pages that were faulted ahead */
    WANTED_SHARE = 4, /* of a split chunk's missing pages, at least, to make it whole again */
    MIN_COLLAPSED_PAGES = ALAB_CHUNK_PAGES / 8, /* fewer faults cost less than the copy */
};

void alab_faults_open(struct alab_page_heap *heap) {
    alab_density_open(heap);
    if (!heap->settings.huge_pages) heap->faults.huge_pages = ALAB_HUGE_UNUSABLE;
}

void alab_faults_prepare(struct alab_page_heap *heap, size_t bytes) {
    if (heap->faults.huge_pages != ALAB_HUGE_UNKNOWN || heap->used_bytes + bytes < HUGE_HEAP_BYTES)
        return;
    heap->faults.can_collapse = heap->settings.collapses && alab_os_collapse(NULL);
    heap->faults.huge_pages = alab_os_has_huge_pages() ? ALAB_HUGE_USABLE : ALAB_HUGE_UNUSABLE;
}

static size_t resident_in(struct alab_page_range range) {
    return alab_pages_count(ALAB_PAGE_RESIDENT, range.first_page, range.pages);
}

static size_t unproven_in(struct alab_page_range range) {
    return alab_pages_count(ALAB_PAGE_UNPROVEN, range.first_page, range.pages);
}

/* The pages that may yet cost a fault. */
static size_t missing_in(struct alab_page_range range) {
    return range.pages - resident_in(range) + unproven_in(range);
}

/* The chunks from the first under `wanted` that has no resident page to the last such. Only
 * those inside `span` count: the rest of another may be withdrawn, for a thread to release. */
static struct alab_page_range take_huge_pages(struct alab_page_heap *heap, struct alab_span *span,
                                              struct alab_page_range wanted) {
    struct alab_page_range taken = {0};
    if (heap->faults.huge_pages != ALAB_HUGE_USABLE || !wanted.pages) return taken;
    for (uintptr_t page = alab_round_down(wanted.first_page, ALAB_CHUNK_PAGES);
         page < wanted.first_page + wanted.pages; page += ALAB_CHUNK_PAGES) {
        if (page < span->first_page || page + ALAB_CHUNK_PAGES > alab_span_end_page(span)) continue;
        if (resident_in((struct alab_page_range){page, ALAB_CHUNK_PAGES})) continue;
        if (!taken.pages) taken.first_page = page;
        taken.pages = page + ALAB_CHUNK_PAGES - taken.first_page;
    }
    for (size_t page = 0; page < taken.pages; page += ALAB_CHUNK_PAGES)
        alab_chunk_of(taken.first_page + page)->is_huge = true;
    alab_free_make_resident(span, taken);
    return taken;
}

static struct alab_page_range take_small_pages(const struct alab_page_heap *heap,
                                               struct alab_span *span,
                                               struct alab_page_range wanted) {
    size_t batch = alab_min(heap->used_bytes / BATCH_SHARE, ALAB_MAX_BATCH_BYTES);
    if (!heap->settings.prefault || batch < MIN_BATCH_BYTES) return (struct alab_page_range){0};

    uintptr_t first = wanted.first_page, wanted_end = first + wanted.pages;
    /* Stop at the chunk's end, or the next one could not have a huge page. */
    uintptr_t limit =
        alab_min(alab_span_end_page(span), alab_round_up(wanted_end, ALAB_CHUNK_PAGES));
    uintptr_t end = alab_min(alab_max(first + (batch >> ALAB_PAGE_SHIFT), wanted_end), limit);
    struct alab_page_range taken = {first, end - first};
    alab_free_make_resident(span, taken);
    return taken;
}

static bool wants_huge_pages(const struct alab_page_heap *heap) {
    return heap->faults.huge_pages == ALAB_HUGE_USABLE && heap->used_bytes >= HUGE_HEAP_BYTES &&
           !heap->faults.huge_pause;
}

/* A pause counts the chunks that are begun without one. */
static bool may_take_huge_page(struct alab_page_heap *heap, struct alab_page_range wanted) {
    if (!heap->faults.huge_pause)
        return wants_huge_pages(heap) && alab_page_heap_can_retain(heap, ALAB_CHUNK_PAGES);
    uintptr_t last_chunk = alab_round_down(wanted.first_page + wanted.pages - 1, ALAB_CHUNK_PAGES);
    if (!resident_in((struct alab_page_range){last_chunk, ALAB_CHUNK_PAGES}))
        heap->faults.huge_pause--;
    return false;
}

/* What it risks to fill the unproven pages of a chunk that lie outside the free `span`. */
static size_t neighbours_risk(const struct alab_span *span, struct alab_page_range chunk) {
    struct alab_page_range own = {span->first_page, alab_span_pages(span)};
    return (unproven_in(chunk) - unproven_in(alab_overlap(chunk, own))) << ALAB_PAGE_SHIFT;
}

/* Whether to move the chunk around `page`, which is partly in use, to a huge page for the sake of
 * `wanted`. Pages that the OS was given come back only for a request that needs many of them. */
static bool should_collapse(const struct alab_page_heap *heap, const struct alab_span *span,
                            struct alab_page_range wanted, uintptr_t page) {
    const struct alab_chunk *state = alab_chunk_of(page);
    if (state->is_huge || !heap->faults.can_collapse || !wants_huge_pages(heap) ||
        heap->withdrawn_bytes)
        return false;
    struct alab_page_range chunk = alab_chunk_around(page), needed = alab_overlap(chunk, wanted);
    size_t missing = missing_in(chunk), spare = chunk.pages - resident_in(chunk);
    spare -= needed.pages - resident_in(needed);
    if (!missing_in(needed) || missing < MIN_COLLAPSED_PAGES) return false;
    if (state->is_split && missing_in(needed) < spare / WANTED_SHARE) return false;
    return neighbours_risk(span, chunk) <= heap->density.allowance_bytes &&
           alab_page_heap_can_retain(heap, spare);
}

/* Only the first and the last chunk under `wanted` can hold other spans. */
static void collapse_ends(struct alab_page_heap *heap, struct alab_span *span,
                          struct alab_page_range wanted, struct alab_fault_plan *plan) {
    uintptr_t ends[] = {wanted.first_page, wanted.first_page + wanted.pages - 1};
    for (size_t end = 0; end < 2; end++) {
        if (!should_collapse(heap, span, wanted, ends[end])) continue;
        struct alab_page_range chunk = alab_chunk_around(ends[end]);
        heap->density.allowance_bytes -= neighbours_risk(span, chunk);
        alab_free_make_resident(span, chunk);
        alab_free_note_resident(heap, chunk.first_page);
        alab_pages_mark(ALAB_PAGE_UNPROVEN, chunk.first_page, chunk.pages, false);
        alab_chunk_of(ends[end])->is_huge = true;
        alab_density_spoil_probe(heap, chunk);
        plan->collapsed[end] = ends[end];
    }
}

static void fault_ahead(struct alab_page_heap *heap, struct alab_span *span,
                        struct alab_page_range dense, struct alab_fault_plan *plan) {
    if (!missing_in(dense)) return;
    if (resident_in(dense) < dense.pages && may_take_huge_page(heap, dense))
        plan->huge = take_huge_pages(heap, span, dense);
    collapse_ends(heap, span, dense, plan);
    if (resident_in(dense) < dense.pages) plan->populated = take_small_pages(heap, span, dense);
}

static void plan_unproven(struct alab_page_heap *heap, struct alab_span *span,
                          struct alab_page_range wanted, struct alab_usage usage,
                          struct alab_fault_plan *plan) {
    size_t head = alab_min(wanted.pages, ALAB_CHUNK_PAGES);
    if (heap->settings.probes && !usage.written_bytes && !usage.gap_bytes &&
        !resident_in((struct alab_page_range){wanted.first_page, head}))
        alab_density_probe(heap, (struct alab_page_range){wanted.first_page, head},
                           usage.block_bytes);
    if (alab_density_expects_filling(heap, usage))
        plan->lazily_huge = take_huge_pages(
            heap, span, alab_whole_chunks_in(wanted.first_page + head, wanted.pages - head));
    struct alab_page_range written = {wanted.first_page,
                                      alab_min(alab_pages_in(usage.written_bytes), wanted.pages)};
    fault_ahead(heap, span, written, plan);
    alab_pages_mark_unproven(wanted.first_page, wanted.pages);
}

/* A large block gains only from huge pages. One of several is worth them even to a small heap. */
static bool is_trusted(const struct alab_page_heap *heap, struct alab_usage usage, size_t pages) {
    if (!alab_density_allows(heap, usage, pages)) return false;
    return usage.block_bytes <= ALAB_MAX_BATCH_BYTES || wants_huge_pages(heap) ||
           (usage.block_bytes >= 2 * ALAB_HUGE_PAGE_BYTES && heap->used_bytes < HUGE_HEAP_BYTES);
}

/* Moves `*wanted` to the first pages of `span` that have been used before, if they hold it. */
static bool reuse_pages(const struct alab_span *span, struct alab_page_range *wanted,
                        size_t stride) {
    if (!span || span->resident_pages < wanted->pages) return false;
    uintptr_t first = alab_round_up(
        alab_pages_find(ALAB_PAGE_DIRTY, span->first_page, alab_span_pages(span)), stride);
    if (first + wanted->pages > alab_span_end_page(span) ||
        alab_pages_count(ALAB_PAGE_DIRTY, first, wanted->pages) < wanted->pages)
        return false;
    wanted->first_page = first;
    return true;
}

/* Dense spans begin a huge page sooner than fault small ones. The others are cut from the back of a
 * cold span, away from the pages that were faulted ahead. */
struct alab_span *alab_faults_place(struct alab_page_heap *heap, struct alab_span *span,
                                    struct alab_page_range *wanted, size_t stride,
                                    struct alab_usage usage) {
    if (alab_usage_is_narrow(usage) && span->resident_pages == alab_span_pages(span)) return span;
    size_t dirty = alab_pages_count(ALAB_PAGE_DIRTY, wanted->first_page, wanted->pages);
    if (dirty == wanted->pages || usage.written_bytes) return span;
    size_t resident = resident_in(*wanted);
    if (resident < wanted->pages && reuse_pages(span, wanted, stride)) return span;
    if (!is_trusted(heap, usage, wanted->pages - dirty)) {
        bool is_in_the_way = resident - dirty > wanted->pages / WASTE_SHARE ||
                             (!dirty && (resident || wanted->pages < ALAB_CHUNK_PAGES));
        if (heap->used_bytes < HUGE_HEAP_BYTES || !is_in_the_way) return span;
        if (reuse_pages(alab_free_warmest(heap), wanted, stride)) return alab_free_warmest(heap);
        span = alab_free_find_cold(heap, wanted->pages + stride - 1);
        if (span)
            wanted->first_page = alab_round_down(alab_span_end_page(span) - wanted->pages, stride);
        return span;
    }
    /* Passed over, a warm span would be the best fit again, and cost a huge page each time. */
    if (span->resident_pages || !wants_huge_pages(heap) ||
        !alab_page_heap_can_retain(heap, ALAB_CHUNK_PAGES) ||
        should_collapse(heap, span, *wanted, wanted->first_page))
        return span;
    struct alab_span *roomy =
        alab_free_find_cold(heap, wanted->pages + stride + 2 * ALAB_CHUNK_PAGES);
    if (!roomy) return span;
    wanted->first_page = alab_round_up(roomy->first_page, alab_max(stride, ALAB_CHUNK_PAGES));
    return roomy;
}

struct alab_fault_plan alab_faults_plan(struct alab_page_heap *heap, struct alab_span *span,
                                        struct alab_page_range wanted, struct alab_usage usage) {
    struct alab_fault_plan plan = {0};
    size_t dirty = alab_pages_count(ALAB_PAGE_DIRTY, wanted.first_page, wanted.pages);
    size_t fresh = wanted.pages - dirty + unproven_in(wanted);
    alab_density_spoil_probe(heap, wanted);
    if (!fresh) return plan;
    if (usage.is_zeroed && dirty == wanted.pages && usage.block_bytes < ALAB_CLEAR_BY_PURGING_BYTES)
        usage.written_bytes = usage.block_bytes;
    if (!is_trusted(heap, usage, fresh)) {
        plan_unproven(heap, span, wanted, usage, &plan);
        return plan;
    }
    alab_density_charge(heap, usage, fresh);
    if (usage.block_bytes <= ALAB_MAX_BATCH_BYTES) {
        fault_ahead(heap, span, wanted, &plan);
    } else {
        plan.lazily_huge = take_huge_pages(heap, span, wanted);
        collapse_ends(heap, span, wanted, &plan);
    }
    alab_pages_mark(ALAB_PAGE_UNPROVEN, wanted.first_page, wanted.pages, false);
    return plan;
}

/* Advice on a part would split the mapping, which could then not be remapped. Its first page may
 * then be a huge one, so the probe lies further in. */
struct alab_fault_plan alab_faults_plan_mapping(struct alab_page_heap *heap,
                                                const struct alab_span *span,
                                                struct alab_usage usage) {
    struct alab_fault_plan plan = {0};
    size_t pages = alab_span_pages(span);
    if (heap->faults.huge_pages == ALAB_HUGE_USABLE &&
        (usage.written_bytes || alab_density_expects_filling(heap, usage)))
        plan.lazily_huge = (struct alab_page_range){span->first_page, pages};
    if (heap->settings.probes && pages > 2 * ALAB_CHUNK_PAGES && !usage.written_bytes)
        alab_density_probe(
            heap, (struct alab_page_range){span->first_page + ALAB_CHUNK_PAGES, ALAB_CHUNK_PAGES},
            ALAB_HUGE_PAGE_BYTES);
    return plan;
}
