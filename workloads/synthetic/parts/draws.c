#include "workloads/synthetic/parts/draws.h"

#include <inttypes.h>

bool size_range_check(const struct size_range *range, struct alab_error *error) {
    if (range->min_bytes <= range->max_bytes) return true;
    return alab_refuse(error, "min-size (%" PRIu64 ") is above max-size (%" PRIu64 ")",
                       range->min_bytes, range->max_bytes);
}

/* Sizes that are equally likely. */
struct band {
    uint64_t first, count;
    double weight;
};

enum { MOST_BANDS = 64 };

/* A band for each doubling: from 5, they are 5-8, 9-16, 17-32 and so on. When each is half as
 * likely as the one before, the last also takes the weight of all that would follow it. */
static size_t split_into_bands(const struct size_range *range, struct band bands[MOST_BANDS]) {
    size_t count = 0;
    double weight = 1;
    for (uint64_t first = range->min_bytes; first <= range->max_bytes; count++) {
        uint64_t rest = range->max_bytes - first + 1, whole = first > 1 ? first - 1 : 1;
        if (range->shape == SIZES_UNIFORM) whole = rest;
        if (range->shape == SIZES_HALVING && whole < rest) weight /= 2;
        uint64_t taken = whole < rest ? whole : rest;
        bands[count] = (struct band){first, taken, weight * (double)taken / (double)whole};
        first += taken;
    }
    return count;
}

static void fill_sizes(uint32_t *sizes, struct random *random, const struct size_range *range) {
    struct band bands[MOST_BANDS] = {{0}};
    size_t count = split_into_bands(range, bands), at = 0;
    double total = 0, below = 0;
    for (size_t i = 0; i < count; i++) total += bands[i].weight;
    for (size_t i = 0; i < DRAW_SIZES; i++) {
        double quantile = ((double)i + random_fraction(random)) / DRAW_SIZES * total;
        while (at + 1 < count && quantile >= below + bands[at].weight) below += bands[at++].weight;
        const struct band *band = &bands[at];
        uint64_t offset = (uint64_t)((quantile - below) / band->weight * (double)band->count);
        sizes[i] = (uint32_t)(band->first + (offset < band->count ? offset : band->count - 1));
    }
}

void draws_fill(struct draws *draws, uint64_t seed, const struct size_range *range) {
    struct random random = {random_mix(seed)};
    for (size_t i = 0; i < DRAW_WORDS; i++) draws->words[i] = random_next(&random) | 1;
    if (range) fill_sizes(draws->sizes, &random, range);
}

struct draws *draws_make(struct run *run, uint64_t seed, const struct size_range *range) {
    struct draws *draws = run_table(run, 1, sizeof *draws);
    draws_fill(draws, seed, range);
    return draws;
}

double draws_mean_size(const struct draws *draws) {
    double total = 0;
    for (size_t i = 0; i < DRAW_SIZES; i++) total += draws->sizes[i];
    return total / DRAW_SIZES;
}
