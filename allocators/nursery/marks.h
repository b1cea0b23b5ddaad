/* Marks: one byte for each granule of a region. A live block's first granule is marked with the
 * block's length in granules, and every other mark is 0. So a free is one store from any thread,
 * the marks add up to what is live, and a search passes over the dead 64 granules at a time.
 *
 * A free stores with release order and every read here acquires, so whoever sees a block as dead
 * also sees its last use. */
#ifndef ALLOCATORS_NURSERY_MARKS_H
#define ALLOCATORS_NURSERY_MARKS_H

#include <stddef.h>
#include <stdint.h>

/* TSan cannot know that a vector load is as good as 16 atomic ones. */
#if defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define MARKS_ARE_WATCHED
#endif
#endif
#if defined(__SSE2__) && !defined(__SANITIZE_THREAD__) && !defined(MARKS_ARE_WATCHED)
#define MARKS_USE_VECTORS
#include <emmintrin.h>
#endif

enum { MARK_GROUP = 64, MARK_MAX = UINT8_MAX };

static inline unsigned mark_get(const uint8_t *mark) {
    return __atomic_load_n(mark, __ATOMIC_ACQUIRE);
}

static inline void mark_set(uint8_t *mark, size_t granules) {
    __atomic_store_n(mark, (uint8_t)granules, __ATOMIC_RELEASE);
}

#ifdef MARKS_USE_VECTORS

static inline uint64_t marks_dead_in_vector(const uint8_t *group, size_t index) {
    __m128i marks = _mm_load_si128((const __m128i *)group + index);
    uint64_t dead = (uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(marks, _mm_setzero_si128()));
    return dead << index * sizeof marks;
}

/* A bit for each live block that starts in an aligned group of MARK_GROUP marks. */
static inline uint64_t marks_live_in(const uint8_t *group) {
    uint64_t dead = marks_dead_in_vector(group, 0) | marks_dead_in_vector(group, 1) |
                    marks_dead_in_vector(group, 2) | marks_dead_in_vector(group, 3);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return ~dead;
}

/* The live granules among whole groups. */
static inline size_t marks_sum(const uint8_t *marks, size_t count) {
    __m128i zero = _mm_setzero_si128(), sums = zero;
    for (const __m128i *at = (const __m128i *)marks; count; count -= sizeof *at)
        sums += _mm_sad_epu8(_mm_load_si128(at++), zero);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return (size_t)(sums[0] + sums[1]);
}

#else

static inline uint64_t marks_live_in(const uint8_t *group) {
    uint64_t live = 0;
    for (size_t i = 0; i < MARK_GROUP; i++) live |= (uint64_t)(mark_get(group + i) != 0) << i;
    return live;
}

static inline size_t marks_sum(const uint8_t *marks, size_t count) {
    size_t sum = 0;
    for (size_t i = 0; i < count; i++) sum += mark_get(marks + i);
    return sum;
}

#endif
#endif
