/* Objects, classes, identity, become, weak slots, ephemerons and unmanaged memory. */
#include "allocators/managed/heap.h"
#include "tests/fixtures/child.h"
#include "tests/managed/fixture.h"

static uint64_t header_of(alab_value object) {
    return *alab_object_header(object);
}

UNIT_TEST(headers_and_sizes_are_spurs) {
    struct alab_managed *heap = open_heap("poison=off");
    char *empty = (char *)alab_managed_new(heap, THING, 0);
    char *longest_short = (char *)alab_managed_allocate(heap, THING, ALAB_FORMAT_ARRAY, 254);
    char *overflowing = (char *)alab_managed_allocate(heap, THING, ALAB_FORMAT_ARRAY, 255);
    alab_value bytes = alab_managed_new_bytes(heap, THING, 11);
    assert_int_equal(longest_short - empty, 16);
    assert_int_equal(overflowing - longest_short, 8 + 2032 + 8);
    assert_int_equal((char *)bytes - overflowing, 8 + 2040);
    assert_int_equal(header_of((alab_value)empty), 0x0000000000000020);
    assert_int_equal(header_of((alab_value)longest_short), 0xfe00000002000020);
    assert_int_equal(header_of((alab_value)overflowing), 0xff00000002000020);
    assert_int_equal(header_of((alab_value)(overflowing - 8)), 0xff000000000000ff);
    assert_int_equal(header_of(bytes), 0x0200000015000020);
    uint64_t hash = alab_managed_hash(heap, bytes);
    assert_int_equal(header_of(bytes), 0x0200000015000020 | hash << 32);
    close_heap(heap);
}

UNIT_TEST(raw_objects_know_their_length_and_start_zeroed) {
    static const enum alab_format formats[] = {ALAB_FORMAT_BYTES, ALAB_FORMAT_16_BIT,
                                               ALAB_FORMAT_32_BIT, ALAB_FORMAT_64_BIT};
    struct alab_managed *heap = open_heap("nursery=64k:promoted=64k");
    for (size_t length = 0; length < 40000; length += 1 + length / 4) {
        for (size_t i = 0; i < 4; i++) {
            alab_value raw = alab_managed_allocate(heap, THING, formats[i], length);
            require(raw);
            assert_int_equal(alab_object_length(raw), length);
            uint8_t *bytes = alab_object_elements(raw);
            for (size_t at = 0; at < length << i; at++) require(bytes[at] == 0);
            memset(bytes, 0xf8, length << i);
        }
    }
    close_heap(heap);
}

UNIT_TEST(immediates_keep_their_range) {
    assert_int_equal(alab_integer_of(alab_integer(ALAB_INTEGER_MIN)), ALAB_INTEGER_MIN);
    assert_int_equal(alab_integer_of(alab_integer(ALAB_INTEGER_MAX)), ALAB_INTEGER_MAX);
    assert_int_equal(alab_character_of(alab_character(0x10ffff)), 0x10ffff);
    assert_int_equal(alab_value_class(alab_integer(-1)), ALAB_CLASS_INTEGER);
    assert_int_equal(alab_value_class(alab_character('a')), ALAB_CLASS_CHARACTER);
    assert_false(alab_is_object(ALAB_NIL));
}

UNIT_TEST(an_integer_that_looks_like_a_young_address_is_left_alone) {
    for (size_t i = 0; i < 3; i++) {
        struct alab_managed *heap = open_heap("young=%s", young_policies[i]);
        alab_value decoy = alab_integer((int64_t)((uintptr_t)numbered(heap, 1) / 8));
        alab_value *pair = alab_managed_push(heap, numbered(heap, 2));
        alab_managed_set(heap, *pair, 1, decoy);
        collect(heap, ALAB_COLLECT_FULL);
        assert_ptr_equal(alab_object_get(*pair, 1), decoy);
        close_heap(heap);
    }
}

UNIT_TEST(a_class_is_found_by_its_hash) {
    static const struct alab_managed_class far = {"Far", .index = ALAB_CLASS_LAST, .slot_count = 1};
    static const struct alab_managed_class reserved = {"Reserved", .index = ALAB_CLASS_FRAME};
    struct alab_managed *heap = open_heap("double-heap=on:mark=reversal");
    assert_int_equal(alab_managed_define_class(heap, &far), ALAB_CLASS_LAST);
    assert_int_equal(alab_managed_define_class(heap, &far), 0);
    assert_int_equal(alab_managed_define_class(heap, &reserved), 0);
    alab_value variable = numbered(heap, 7), before = alab_managed_class_object(heap, far.index);
    alab_managed_set(heap, before, 0, variable);
    alab_value *instance = alab_managed_push(heap, alab_managed_new(heap, far.index, 1));
    collect(heap, ALAB_COLLECT_FULL);
    alab_value after = alab_managed_class_object(heap, alab_value_class(*instance));
    assert_ptr_not_equal(after, before);
    assert_int_equal(alab_managed_hash(heap, after), ALAB_CLASS_LAST);
    assert_int_equal(number_of(alab_object_get(after, 0)), 7);
    assert_null(alab_managed_class_name(heap, 5000));
    close_heap(heap);
}

UNIT_TEST(bad_requests_are_refused) {
    struct alab_managed *heap = open_heap("verify=on");
    assert_null(alab_managed_allocate(heap, THING + 1, ALAB_FORMAT_ARRAY, 1));
    assert_null(alab_managed_allocate(heap, THING, ALAB_FORMAT_FORWARDER, 1));
    assert_null(alab_managed_allocate(heap, THING, ALAB_FORMAT_EPHEMERON, 0));
    assert_false(alab_managed_forward(heap, alab_managed_class_object(heap, THING), ALAB_NIL));
    assert_null(alab_frame_capture(heap, ALAB_NIL));
    alab_value roots[4] = {0};
    assert_true(alab_managed_add_roots(heap, "first", roots, 3));
    assert_false(alab_managed_add_roots(heap, "overlapping", roots + 2, 2));
    assert_int_equal(errno, EINVAL);
    alab_managed_remove_roots(heap, roots);
    assert_true(alab_managed_add_roots(heap, "second", roots + 2, 2));
    for (size_t length = SIZE_MAX; length > SIZE_MAX >> 14; length >>= 1) {
        assert_null(alab_managed_new(heap, THING, length));
        assert_null(alab_managed_new_bytes(heap, THING, length));
        assert_null(alab_managed_new_foreign(heap, THING, length, NULL, 0));
        assert_int_equal(errno, ENOMEM);
    }
    close_heap(heap);
}

UNIT_TEST(bad_specs_are_usage_errors) {
    static const char *const cases[][2] = {
        {"slab", "managed[:key=value]"},
        {"managed:nursery=1k", "nursery"},
        {"managed:trigger=limit", "needs a limit"},
        {"managed:limit=1k", "at least 512k"},
        {"managed:preset=moarvm:double-heap=on", "double-heap needs"},
        {"managed:young=sliding:nursery=1g", "at most 64m"},
        {"managed:frames=counted:frame-heap=none", "frame-heap"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct alab_error error;
        assert_null(alab_managed_open(cases[i][0], &error));
        assert_int_equal(error.kind, ALAB_ERROR_USAGE);
        assert_contains(error.message, cases[i][1]);
    }
}

UNIT_TEST(ids_rise_as_in_ruby_and_survive_moves) {
    enum { COUNT = 20000 };
    struct alab_managed *heap = open_heap("preset=ruby:poison=off");
    alab_value *list = alab_managed_push(heap, ALAB_NIL);
    for (int64_t i = 0; i < COUNT; i++) {
        require(prepend(heap, list, i));
        assert_int_equal(alab_managed_id(heap, *list), 40 + 40 * i);
        assert_int_equal(alab_managed_id(heap, numbered(heap, 0)), 60 + 40 * i);
    }
    collect(heap, ALAB_COLLECT_COMPACT);
    check_list(*list, COUNT);
    for (alab_value pair = *list; pair; pair = alab_object_get(pair, 1)) {
        uint64_t id = 40 + 40 * (uint64_t)number_of(pair);
        assert_int_equal(alab_managed_id(heap, pair), id);
        assert_ptr_equal(alab_managed_find_id(heap, id), pair);
        assert_null(alab_managed_find_id(heap, id + 20));
    }
    close_heap(heap);
}

UNIT_TEST(growing_the_table_of_ids_keeps_young_collections_off_the_old_ones) {
    enum { OLD = 100, YOUNG = 1000 };
    struct alab_managed *heap = open_heap("poison=off");
    alab_value *old = alab_managed_push(heap, ALAB_NIL);
    for (int i = 0; i < OLD; i++) {
        require(prepend(heap, old, i));
        *old = alab_managed_tenure(heap, *old);
        require(alab_managed_id(heap, *old));
    }
    collect(heap, ALAB_COLLECT_YOUNG);
    for (int i = 0; i < YOUNG; i++) require(alab_managed_id(heap, numbered(heap, i)));
    assert_int_equal(heap_of(heap)->ids.first_young, OLD);
    close_heap(heap);
}

UNIT_TEST(become_is_lazy_and_a_collection_completes_it) {
    struct alab_managed *heap = open_heap("verify=on");
    alab_value *holder = alab_managed_push(heap, alab_managed_tenure(heap, numbered(heap, 0)));
    alab_value *from = alab_managed_push(heap, alab_managed_tenure(heap, numbered(heap, 1)));
    alab_managed_set(heap, *holder, 1, *from);
    assert_true(alab_managed_forward(heap, *from, numbered(heap, 2)));
    assert_int_equal(number_of(*from), 2);
    assert_int_equal(alab_value_class(alab_object_get(*holder, 1)), ALAB_CLASS_FORWARDER);
    assert_ptr_equal(alab_value_follow(alab_object_get(*holder, 1)), *from);
    collect(heap, ALAB_COLLECT_FULL);
    assert_ptr_equal(alab_object_get(*holder, 1), *from);
    close_heap(heap);
}

static alab_value new_ephemeron(struct alab_managed *heap, const alab_value *key,
                                const alab_value *value) {
    alab_value ephemeron = alab_managed_allocate(heap, THING, ALAB_FORMAT_EPHEMERON, 2);
    alab_managed_set(heap, ephemeron, 0, *key);
    alab_managed_set(heap, ephemeron, 1, *value);
    return ephemeron;
}

/* The first ephemeron's value is the second's key, and the second's value is the first's key. */
UNIT_TEST(ephemerons_fire_once_only_they_reach_their_keys) {
    for (size_t i = 0; i < 6; i++) {
        struct alab_managed *heap = open_heap("young=%s", young_policies[i % 3]);
        enum alab_collection_kind kind = i < 3 ? ALAB_COLLECT_FULL : ALAB_COLLECT_YOUNG;
        alab_value *a = alab_managed_push(heap, numbered(heap, 1));
        alab_value *b = alab_managed_push(heap, numbered(heap, 2));
        alab_value *second = alab_managed_push(heap, new_ephemeron(heap, b, a));
        alab_value *first = alab_managed_push(heap, new_ephemeron(heap, a, b));
        *b = ALAB_NIL;
        if (i != 3) collect(heap, kind); /* semispaces would promote the keys at the next */
        assert_null(alab_managed_take_fired(heap));
        *a = ALAB_NIL;
        collect(heap, kind);
        alab_value one = alab_managed_take_fired(heap), other = alab_managed_take_fired(heap);
        assert_true((one == *first && other == *second) || (one == *second && other == *first));
        assert_int_equal(number_of(alab_object_get(*first, 0)), 1);
        collect(heap, kind);
        assert_null(alab_managed_take_fired(heap));
        close_heap(heap);
    }
}

UNIT_TEST(a_young_collection_clears_weak_slots) {
    for (size_t i = 0; i < 3; i++) {
        struct alab_managed *heap = open_heap("young=%s", young_policies[i]);
        alab_value weak = alab_managed_allocate_old(heap, THING, ALAB_FORMAT_WEAK, 2);
        alab_value *kept = alab_managed_push(heap, numbered(heap, 1));
        alab_managed_set(heap, weak, 0, numbered(heap, 0));
        alab_managed_set(heap, weak, 1, *kept);
        collect(heap, ALAB_COLLECT_YOUNG);
        assert_null(alab_object_get(weak, 0));
        assert_ptr_equal(alab_object_get(weak, 1), *kept);
        close_heap(heap);
    }
}

static void give_back(void *outstanding, size_t bytes) {
    *(size_t *)outstanding -= bytes;
}

UNIT_TEST(unmanaged_memory_brings_collections_on) {
    static const struct alab_managed_class buffer = {.name = "Buffer", .release = give_back};
    const size_t mebibyte = 1 << 20;
    struct alab_managed *heap = open_heap("nursery=4m:promoted=8m");
    uint32_t index = alab_managed_define_class(heap, &buffer);
    size_t outstanding = 0;
    for (int i = 0; i < 400; i++) {
        outstanding += mebibyte;
        alab_value owner = alab_managed_new_foreign(heap, index, 0, &outstanding, mebibyte);
        if (i >= 200) alab_managed_tenure(heap, owner);
        assert_int_equal(counter(heap, "unmanaged_bytes"), outstanding);
        assert_in_range(outstanding, 0, (i < 200 ? 4 : 14) * mebibyte);
    }
    close_heap(heap);
    assert_int_equal(outstanding, 0);
}

UNIT_TEST(checked_builds_allocate_inline_too) {
    struct alab_managed *heap = open_heap("poison=on");
    int inline_count = 0;
    for (int i = 0; i < 1000; i++) {
        inline_count += alab_managed_has_room(heap, 2);
        numbered(heap, i);
    }
    assert_in_range(inline_count, 900, 1000);
    close_heap(heap);
}

#ifdef ALAB_DEBUG
static bool make_mistake(void *number) {
    static const struct alab_routine routine = {"routine", 1, 1};
    struct alab_managed *heap = open_heap("nursery=64k");
    alab_value *handle = alab_managed_push(heap, numbered(heap, 1));
    require(alab_frame_enter(heap, &routine, ALAB_NIL));
    int mistake = *(int *)number;
    alab_managed_new(heap, THING + (mistake == 1), 2);
    alab_frame_lexical(heap, 0, mistake == 2);
    alab_integer_of(mistake == 3 ? *handle : alab_integer(1));
    alab_managed_pop(heap, handle + (mistake == 4));
    return true;
}
#endif

UNIT_TEST(the_inline_functions_check_their_contracts) {
#ifdef ALAB_DEBUG
    for (int mistake = 0; mistake <= 4; mistake++)
        assert_int_equal(child_aborts(make_mistake, &mistake), mistake != 0);
#else
    skip();
#endif
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(headers_and_sizes_are_spurs),
        cmocka_unit_test(raw_objects_know_their_length_and_start_zeroed),
        cmocka_unit_test(checked_builds_allocate_inline_too),
        cmocka_unit_test(the_inline_functions_check_their_contracts),
        cmocka_unit_test(immediates_keep_their_range),
        cmocka_unit_test(an_integer_that_looks_like_a_young_address_is_left_alone),
        cmocka_unit_test(a_class_is_found_by_its_hash),
        cmocka_unit_test(bad_requests_are_refused),
        cmocka_unit_test(bad_specs_are_usage_errors),
        cmocka_unit_test(ids_rise_as_in_ruby_and_survive_moves),
        cmocka_unit_test(growing_the_table_of_ids_keeps_young_collections_off_the_old_ones),
        cmocka_unit_test(become_is_lazy_and_a_collection_completes_it),
        cmocka_unit_test(ephemerons_fire_once_only_they_reach_their_keys),
        cmocka_unit_test(a_young_collection_clears_weak_slots),
        cmocka_unit_test(unmanaged_memory_brings_collections_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
