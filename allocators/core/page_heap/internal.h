/* What the parts of a page heap share. Unless noted, the caller holds the page heap's lock. A
 * function marked "lets go" may release it for a system call, and holds it again when it returns.
 */
#ifndef ALLOCATORS_CORE_PAGE_HEAP_INTERNAL_H
#define ALLOCATORS_CORE_PAGE_HEAP_INTERNAL_H

#include "allocators/core/hooks.h"
#include "allocators/core/page_heap.h"

/* No address space is this large, and sums of such sizes cannot overflow. */
#define ALAB_MAX_SPAN_BYTES ((size_t)1 << ALAB_ADDRESS_BITS)
#define ALAB_CLEAR_BY_PURGING_BYTES (32 * ALAB_MIB)
/* Of small pages faulted in one call. Longer blocks are never faulted at once. */
#define ALAB_MAX_BATCH_BYTES (256 * ALAB_KIB)

static inline void *alab_page_address(uintptr_t page) {
    return (void *)(page << ALAB_PAGE_SHIFT);
}

static inline size_t alab_pages_in(size_t bytes) {
    return alab_round_up(bytes, ALAB_PAGE_BYTES) >> ALAB_PAGE_SHIFT;
}

static inline uintptr_t alab_span_end_page(const struct alab_span *span) {
    return span->first_page + alab_span_pages(span);
}

static inline struct alab_page_range alab_overlap(struct alab_page_range a,
                                                  struct alab_page_range b) {
    uintptr_t first = alab_max(a.first_page, b.first_page);
    uintptr_t end = alab_min(a.first_page + a.pages, b.first_page + b.pages);
    return (struct alab_page_range){first, end > first ? end - first : 0};
}

static inline struct alab_page_range alab_chunk_around(uintptr_t page) {
    return (struct alab_page_range){alab_round_down(page, ALAB_CHUNK_PAGES), ALAB_CHUNK_PAGES};
}

/* --- records.c --- */

/* Kept spare, so that alab_page_heap_shrink can work when nothing more can be mapped. */
enum { ALAB_RECORDS_HELD_BACK = 8 };

/* Makes sure that the next `count` calls of alab_record_new succeed. Lets go. */
bool alab_records_reserve(struct alab_page_heap *heap, size_t count);
struct alab_span *alab_record_new(struct alab_page_heap *heap);
void alab_record_drop(struct alab_page_heap *heap, struct alab_span *span);
/* Gives the OS the pages that hold no record in use. Lets go. */
void alab_records_trim(struct alab_page_heap *heap);
void alab_records_close(struct alab_page_heap *heap);
size_t alab_records_bytes(const struct alab_page_heap *heap);
/* Steps through the records in use, from null to null. */
struct alab_span *alab_record_after(const struct alab_page_heap *heap,
                                    const struct alab_span *span);

/* --- free_spans.c --- */

/* The number of pages by which a free span is binned; 0 if it does not have that warmth. */
size_t alab_free_key(const struct alab_span *span, enum alab_warmth warmth);
unsigned alab_free_bin_of(size_t pages);
static inline struct alab_span *alab_free_next(struct alab_span *span, enum alab_warmth warmth) {
    return alab_links(span, (enum alab_link_pair)warmth)->next;
}
/* Makes `span`, with its extent and resident_pages set, a free span. It must touch no other. */
void alab_free_insert(struct alab_page_heap *heap, struct alab_span *span);
/* The same, but joins it with its free neighbours first. */
void alab_free_join(struct alab_page_heap *heap, struct alab_span *span);
/* Takes it out of its bin and out of the map. */
void alab_free_remove(struct alab_page_heap *heap, struct alab_span *span);
/* A close fit for `pages` from a multiple of `stride`, if possible one with resident pages; or
 * null. */
struct alab_span *alab_free_find(struct alab_page_heap *heap, size_t pages, size_t stride);
/* A close fit among those with a page that is not resident; or null. */
struct alab_span *alab_free_find_cold(const struct alab_page_heap *heap, size_t pages);
/* One of those with the most resident pages; null if none has any. */
struct alab_span *alab_free_warmest(const struct alab_page_heap *heap);
/* The free span that starts or ends on `page`; or null. */
struct alab_span *alab_free_at(const struct alab_page_heap *heap, uintptr_t page);
/* Cuts a range out of a removed free span, whose record then describes that range. What lies
 * before and after stays free. Needs two reserved records. */
void alab_free_cut(struct alab_page_heap *heap, struct alab_span *span, uintptr_t first_page,
                   size_t pages);

/* Notes that the pages of a removed free span that lie in `range` are resident. */
void alab_free_make_resident(struct alab_span *span, struct alab_page_range range);
/* The same for the free spans in the bins, and the chunk that starts at `first_page`. */
void alab_free_note_resident(struct alab_page_heap *heap, uintptr_t first_page);

/* Takes a range of a free span out of the bins and the map, or all of it if records are short. */
void alab_free_withdraw(struct alab_page_heap *heap, struct alab_span *span,
                        struct alab_page_range range);

/* --- growth.c --- */

struct alab_page_range alab_whole_chunks_in(uintptr_t first_page, size_t pages);
/* Adds a free span of at least `pages`. Lets go. */
bool alab_page_heap_grow(struct alab_page_heap *heap, size_t pages);
/* Unmaps the chunks that are wholly free: all, or only those without a resident page. Lets go. */
void alab_page_heap_shrink(struct alab_page_heap *heap, bool spares_resident);

/* --- density.c --- */

/* What is known of how a span will be used. */
struct alab_usage {
    size_t block_bytes;   /* each may be written only at its start */
    size_t written_bytes; /* from the span's start, which will be written for certain */
    size_t gap_bytes;     /* that its alignment may leave unused */
    bool is_zeroed;       /* it may be written here and there, as a table is */
};

static inline bool alab_usage_is_narrow(struct alab_usage usage) {
    return usage.block_bytes <= ALAB_PAGE_BYTES && !usage.gap_bytes;
}

void alab_density_open(struct alab_page_heap *heap);
/* Whether the allowance covers faulting `pages` ahead; and taking them from it. */
bool alab_density_allows(const struct alab_page_heap *heap, struct alab_usage usage, size_t pages);
void alab_density_charge(struct alab_page_heap *heap, struct alab_usage usage, size_t pages);
/* Whether a block that the allowance does not cover may have huge pages beyond its start. */
bool alab_density_expects_filling(const struct alab_page_heap *heap, struct alab_usage usage);
/* Notes a range that is left to fault page by page, in place of the last. */
void alab_density_probe(struct alab_page_heap *heap, struct alab_page_range range,
                        size_t block_bytes);
/* Drops the probe if it lies in `range`, whose pages will no longer show what its block wrote. */
void alab_density_spoil_probe(struct alab_page_heap *heap, struct alab_page_range range);
/* Before placing `pages`: counts the probe, if the answer might matter to them. Lets go. */
void alab_density_review(struct alab_page_heap *heap, struct alab_usage usage, size_t pages);

/* --- faults.c and fault_calls.c --- */

/* The system calls that bring a span's pages in. */
struct alab_fault_plan {
    struct alab_page_range huge, lazily_huge, populated;
    uintptr_t collapsed[2]; /* a page in each chunk that moves to a huge page; or 0 */
};

void alab_faults_open(struct alab_page_heap *heap);
/* Moves `*wanted`, the best fit and a part of the free `span`, if its faults are cheaper elsewhere.
 * Returns the free span that it then lies in; null if the heap has to grow first. */
struct alab_span *alab_faults_place(struct alab_page_heap *heap, struct alab_span *span,
                                    struct alab_page_range *wanted, size_t stride,
                                    struct alab_usage usage);
/* For using `wanted`, part of a removed free span. */
struct alab_fault_plan alab_faults_plan(struct alab_page_heap *heap, struct alab_span *span,
                                        struct alab_page_range wanted, struct alab_usage usage);
/* The same for a block with a mapping of its own. */
struct alab_fault_plan alab_faults_plan_mapping(struct alab_page_heap *heap,
                                                const struct alab_span *span,
                                                struct alab_usage usage);
/* Without the lock, before any plan for `bytes` more. */
void alab_faults_prepare(struct alab_page_heap *heap, size_t bytes);
/* Carries out the plan, and then does as alab_page_heap_unlock. */
void alab_faults_finish(struct alab_page_heap *heap, const struct alab_fault_plan *plan);

/* --- release.c --- */

/* Applies the release policy, then lets go of the lock for good. */
void alab_page_heap_unlock(struct alab_page_heap *heap);
/* Whether the policy would leave this many more free pages resident. */
bool alab_page_heap_can_retain(const struct alab_page_heap *heap, size_t pages);
/* The list of open page heaps, and their background threads. These two take no page heap's lock. */
void alab_page_heaps_add(struct alab_page_heap *heap);
void alab_page_heaps_remove(struct alab_page_heap *heap);
/* --- page_heap.c --- */

/* Takes the lock itself. */
struct alab_span *alab_page_heap_take(struct alab_page_heap *heap, size_t bytes, size_t alignment,
                                      enum alab_span_kind kind, struct alab_usage usage);
/* Enters a span that is not free in the map, or takes it out. */
void alab_span_enter(const struct alab_span *span);
void alab_span_erase(const struct alab_span *span);
/* Puts the pages of a span that was cut from a free one to use. */
void alab_span_occupy(struct alab_span *span);
/* Frees a span that lies in the page heap's chunks and is not in the map. */
void alab_span_vacate(struct alab_page_heap *heap, struct alab_span *span);

#endif
