/* Whether blocks of several pages get written. Faulting ahead wastes memory on those that do not,
 * so they draw on an allowance. When that is spent, the kernel is asked how many pages of the next
 * ones the program faulted itself. A verdict of "dense" earns a grant, but only for blocks of about
 * that size: a program may fill its small buffers and hardly touch its large ones. */
#include "allocators/core/page_heap/internal.h"

#define FIRST_ALLOWANCE_BYTES (11 * ALAB_MIB)
#define LEAST_GRANT_BYTES (8 * ALAB_MIB)
enum {
    CREDIT_SHARE = 5,    /* of the bytes known to be written, that may be wasted on others */
    UNTOUCHED_SHARE = 8, /* of probed pages, at most, for a verdict of dense */
    PAGES_PER_VERDICT = 16,
    MAX_SPARSE_STREAK = 3,
};

void alab_density_open(struct alab_page_heap *heap) {
    heap->density.allowance_bytes = FIRST_ALLOWANCE_BYTES;
}

/* Each band is four times as wide as the one before. */
static unsigned band_of(size_t block_bytes) {
    unsigned band = 0;
    while (band + 1 < ALAB_DENSITY_BANDS && block_bytes > ALAB_PAGE_BYTES << 2 * (band + 1)) band++;
    return band;
}

/* The share of such spans that is written for certain. */
static double certain_share(struct alab_usage usage) {
    size_t bytes = alab_max(usage.written_bytes, ALAB_PAGE_BYTES);
    return bytes < usage.block_bytes ? (double)bytes / (double)usage.block_bytes : 1;
}

/* What faulting `pages` ahead takes from the allowance; negative if it adds to it. A buffer's huge
 * pages come as it is filled, so it can waste only the last. */
static double charge_for(struct alab_usage usage, size_t pages) {
    double bytes = (double)(pages << ALAB_PAGE_SHIFT), certain = bytes * certain_share(usage);
    double risk = bytes - certain;
    if (!usage.is_zeroed && risk > ALAB_HUGE_PAGE_BYTES) risk = ALAB_HUGE_PAGE_BYTES;
    return risk - certain / CREDIT_SHARE;
}

bool alab_density_allows(const struct alab_page_heap *heap, struct alab_usage usage, size_t pages) {
    if (alab_usage_is_narrow(usage)) return true;
    if (usage.gap_bytes) return false;
    size_t bytes =
        heap->density.allowance_bytes + heap->density.bands[band_of(usage.block_bytes)].grant_bytes;
    return !heap->settings.probes || charge_for(usage, pages) <= (double)bytes;
}

/* Returns what `*funds` did not cover. */
static size_t draw(size_t *funds, size_t bytes) {
    size_t covered = alab_min(*funds, bytes);
    *funds -= covered;
    return bytes - covered;
}

void alab_density_charge(struct alab_page_heap *heap, struct alab_usage usage, size_t pages) {
    size_t *allowance = &heap->density.allowance_bytes;
    double charge = charge_for(usage, pages);
    if (charge > 0) {
        size_t *grant = &heap->density.bands[band_of(usage.block_bytes)].grant_bytes;
        draw(allowance, draw(grant, (size_t)charge));
    } else {
        *allowance = alab_min(*allowance + (size_t)-charge,
                              FIRST_ALLOWANCE_BYTES + heap->used_bytes / CREDIT_SHARE);
    }
}

/* A buffer that is filled from its start earns huge pages by getting through its first 2 MiB. Once
 * several have not, even the advice goes: each piece of it is a mapping, and those are limited. */
bool alab_density_expects_filling(const struct alab_page_heap *heap, struct alab_usage usage) {
    return !usage.is_zeroed && heap->density.sparse_streak < MAX_SPARSE_STREAK;
}

/* A block is seldom written to its very end, and a span's later blocks may not be in use yet. */
void alab_density_probe(struct alab_page_heap *heap, struct alab_page_range range,
                        size_t block_bytes) {
    range.pages = alab_min(range.pages, ALAB_OS_MAX_PROBED_PAGES);
    size_t due_pages = alab_pages_in(block_bytes - block_bytes / UNTOUCHED_SHARE);
    heap->density.probe =
        (struct alab_probe){range, alab_min(due_pages, range.pages), band_of(block_bytes)};
}

void alab_density_spoil_probe(struct alab_page_heap *heap, struct alab_page_range range) {
    if (alab_overlap(range, heap->density.probe.range).pages) heap->density.probe.range.pages = 0;
}

/* Half of the evidence carries over, so that one filled block among sparse ones proves nothing. */
static void give_verdict(const struct alab_page_heap *heap, struct alab_density_band *band) {
    bool is_dense =
        band->probed_pages - band->touched_pages <= band->probed_pages / UNTOUCHED_SHARE;
    size_t earned_bytes = alab_min(band->proven_bytes, heap->used_bytes / CREDIT_SHARE);
    band->grant_bytes = is_dense ? LEAST_GRANT_BYTES + earned_bytes : 0;
    band->proven_bytes = is_dense ? band->proven_bytes + band->grant_bytes : 0;
    band->touched_pages /= 2;
    band->probed_pages /= 2;
}

static void count_probe(struct alab_page_heap *heap, struct alab_probe probe,
                        struct alab_os_residency found) {
    struct alab_density *density = &heap->density;
    struct alab_density_band *band = &density->bands[probe.band];
    size_t pages = alab_max(found.reach, probe.due_pages);
    band->probed_pages += pages;
    band->touched_pages += found.pages;
    if (pages == ALAB_OS_MAX_PROBED_PAGES)
        density->sparse_streak = found.pages < pages / 2 ? density->sparse_streak + 1 : 0;
    if (band->probed_pages >= PAGES_PER_VERDICT) give_verdict(heap, band);
}

void alab_density_review(struct alab_page_heap *heap, struct alab_usage usage, size_t pages) {
    struct alab_probe probe = heap->density.probe;
    if (!probe.range.pages || alab_usage_is_narrow(usage)) return;
    if (alab_density_allows(heap, usage, pages) && pages <= 2 * ALAB_CHUNK_PAGES) return;
    heap->density.probe.range.pages = 0;
    alab_lock_release(&heap->lock);
    struct alab_os_residency found;
    bool is_known = alab_os_count_resident(alab_page_address(probe.range.first_page),
                                           probe.range.pages, &found);
    alab_lock_acquire(&heap->lock);
    if (is_known) count_probe(heap, probe, found);
}
