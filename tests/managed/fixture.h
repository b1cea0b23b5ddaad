/* What the managed heap's tests share. */
#ifndef TESTS_MANAGED_FIXTURE_H
#define TESTS_MANAGED_FIXTURE_H

#include "tests/fixtures/unit.h"

#include <alloclab/managed_frames.h>

#include <errno.h>
#include <stdio.h>

enum { THING = ALAB_CLASS_FIRST };

/* A heap whose first class is THING. `format` gives the options. */
ALAB_PRINTF(1) static inline struct alab_managed *open_heap(const char *format, ...) {
    static const struct alab_managed_class thing = {.name = "Thing"};
    char spec[1024] = "managed:";
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(spec + strlen(spec), sizeof spec - strlen(spec), format, arguments);
    va_end(arguments);
    struct alab_error error;
    struct alab_managed *heap = alab_managed_open(spec, &error);
    if (!heap) fail_msg("%s", error.message);
    require(heap);
    assert_int_equal(alab_managed_define_class(heap, &thing), THING);
    return heap;
}

static inline void verify(struct alab_managed *heap) {
    struct alab_error error;
    if (!alab_managed_verify(heap, &error)) fail_msg("%s", error.message);
}

static inline void close_heap(struct alab_managed *heap) {
    verify(heap);
    assert_true(alab_managed_close(heap, NULL));
}

static inline void collect(struct alab_managed *heap, enum alab_collection_kind kind) {
    assert_true(alab_managed_collect(heap, kind));
}

static inline double real_counter(struct alab_managed *heap, const char *name) {
    struct alab_statistics statistics;
    alab_managed_statistics(heap, &statistics);
    for (size_t i = 0; i < statistics.counter_count; i++)
        if (strcmp(statistics.counters[i].name, name) == 0) return statistics.counters[i].value;
    fail_msg("no counter %s", name);
    return 0;
}

static inline uint64_t counter(struct alab_managed *heap, const char *name) {
    return (uint64_t)real_counter(heap, name);
}

/* A pair whose slot 0 is `number`. */
static inline alab_value numbered(struct alab_managed *heap, int64_t number) {
    alab_value pair = alab_managed_new(heap, THING, 2);
    require(pair);
    alab_object_initialize(pair, 0, alab_integer(number));
    return pair;
}

static inline int64_t number_of(alab_value pair) {
    return alab_integer_of(alab_object_get(pair, 0));
}

/* Puts a new pair at the front of the list in `*list`. False when the heap is full. */
static inline bool prepend(struct alab_managed *heap, alab_value *list, int64_t number) {
    alab_value pair = alab_managed_new(heap, THING, 2);
    if (!pair) return false;
    alab_object_initialize(pair, 0, alab_integer(number));
    alab_object_initialize(pair, 1, *list);
    *list = pair;
    return true;
}

/* A handle on the list from count - 1 down to 0. */
static inline alab_value *push_list(struct alab_managed *heap, int64_t count) {
    alab_value *list = alab_managed_push(heap, ALAB_NIL);
    for (int64_t i = 0; i < count; i++) require(prepend(heap, list, i));
    return list;
}

static inline void check_list(alab_value list, int64_t count) {
    for (; list; list = alab_object_slots(list)[1])
        require(alab_object_slots(list)[0] == alab_integer(--count));
    assert_int_equal(count, 0);
}

/* Leaves the numbers that are multiples of `period`. */
static inline void thin_list(struct alab_managed *heap, alab_value list, int64_t period) {
    for (alab_value pair = list, next; (next = alab_object_get(pair, 1));) {
        if (number_of(next) % period)
            alab_managed_set(heap, pair, 1, alab_object_get(next, 1));
        else
            pair = next;
    }
}

/* The hooks of a foreign class whose memory begins with this many values, which may move. */
enum { FOREIGN_VALUES = 4 };

static inline void mark_foreign(void *data, struct alab_tracer *tracer) {
    const alab_value *values = data;
    for (int i = 0; i < FOREIGN_VALUES; i++) alab_tracer_mark_movable(tracer, values[i]);
}

static inline void update_foreign(void *data, struct alab_tracer *tracer) {
    alab_value *values = data;
    for (int i = 0; i < FOREIGN_VALUES; i++) values[i] = alab_tracer_location(tracer, values[i]);
}

/* MODEL_SEED gives the seeded tests other histories. */
static inline uint64_t model_seed(void) {
    const char *text = getenv("MODEL_SEED");
    return text ? strtoull(text, NULL, 10) : 0;
}

static const char *const young_policies[] = {"semispace", "eden", "sliding"};
static const char *const frame_modes[] = {"stack", "heap", "counted"};

#endif
