/* Searching a bitmap of 64-bit words. */
#ifndef ALLOCATORS_CORE_BITS_H
#define ALLOCATORS_CORE_BITS_H

#include <stdint.h>

/* The first bit from `start` on that is set, or `count` if there is none before that. No later bit
 * may be set. */
static inline unsigned alab_next_bit(const uint64_t *words, unsigned start, unsigned count) {
    for (; start < count; start = (start | 63) + 1) {
        uint64_t rest = words[start / 64] >> start % 64;
        if (rest) return start + (unsigned)__builtin_ctzll(rest);
    }
    return count;
}

#endif
