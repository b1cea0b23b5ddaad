/* Collecting in slices. With a target of ten seconds no slice meets its deadline, so the work that
 * each does is decided by allocation alone, and a history depends only on its seed. */
#include "allocators/core/os.h"
#include "tests/fixtures/child.h"
#include "tests/managed/threads.h"
#include "workloads/system/random.h"

enum { KIB = 1024, MIB = 1024 * KIB, PAIR_BYTES = 24 };

#define SLICED "pause=10s:huge-pages=off:prefault=off:"

static void finish_cycles(struct alab_managed *heap, uint64_t count) {
    uint64_t wanted = counter(heap, "full_collections") + count;
    while (counter(heap, "full_collections") < wanted) collect(heap, ALAB_COLLECT_YOUNG);
}

/* --- References that move about, against a model --- */

enum { NODES = 2000, PLACES = 4200, MOVES = 8000, HANDS = 4 };
enum { NODE_NUMBER, NODE_CHILD, NODE_SLOTS };

/* Each node has one reference to it: in a place of the table, in a hand, or in its parent. So a
 * move that the marker misses loses it. A reference is a node's number, or 0. */
struct movers {
    struct alab_managed *heap;
    struct random random;
    alab_value *table, *weak, *hands;
    int places[PLACES], held[HANDS], children[NODES + 1];
    uint64_t ids[NODES + 1];
    bool is_reached[NODES + 1];
    int unused[NODES], unused_count;
};

static void check_chain(struct movers *m, alab_value object, int number) {
    for (; number; number = m->children[number]) {
        require(object && number_of(object) == number);
        require(alab_object_get(*m->weak, (size_t)number) == object);
        require(!m->ids[number] || alab_managed_find_id(m->heap, m->ids[number]) == object);
        m->is_reached[number] = true;
        object = alab_object_get(object, NODE_CHILD);
    }
    require(!object);
}

/* A number is free again once its weak slot has been cleared. */
static void check_movers(struct movers *m) {
    memset(m->is_reached, 0, sizeof m->is_reached);
    for (size_t i = 0; i < PLACES; i++) check_chain(m, alab_object_get(*m->table, i), m->places[i]);
    for (size_t i = 0; i < HANDS; i++) check_chain(m, m->hands[i], m->held[i]);
    m->unused_count = 0;
    for (int number = 1; number <= NODES; number++)
        if (!alab_object_get(*m->weak, (size_t)number)) m->unused[m->unused_count++] = number;
}

static void make_node(struct movers *m, size_t hand, size_t slots) {
    if (!m->unused_count) return;
    int number = m->held[hand] = m->unused[--m->unused_count];
    alab_value node = m->hands[hand] = alab_managed_new(m->heap, THING, slots);
    require(node);
    alab_object_initialize(node, NODE_NUMBER, alab_integer(number));
    alab_managed_set(m->heap, *m->weak, (size_t)number, node);
    m->children[number] = 0;
    m->ids[number] = number % 4 ? 0 : alab_managed_id(m->heap, node);
}

static void exchange(struct movers *m, size_t hand, alab_value holder, size_t index, int *model) {
    alab_value taken = alab_object_get(holder, index);
    alab_managed_set(m->heap, holder, index, m->hands[hand]);
    m->hands[hand] = taken;
    int number = *model;
    *model = m->held[hand];
    m->held[hand] = number;
}

/* The size of new nodes changes now and then, which leaves sparse pages behind. */
static void move_one(struct movers *m, int step) {
    size_t hand = random_below(&m->random, HANDS), place = random_below(&m->random, PLACES);
    size_t choice = random_below(&m->random, 8);
    if (choice < 3) make_node(m, hand, NODE_SLOTS + 20 + (size_t)step / 2000);
    if (choice == 3 && m->places[place])
        exchange(m, hand, alab_object_get(*m->table, place), NODE_CHILD,
                 &m->children[m->places[place]]);
    else
        exchange(m, hand, *m->table, place, &m->places[place]);
    if (choice == 4) m->hands[hand] = ALAB_NIL, m->held[hand] = 0;
}

static void open_movers(struct movers *m, struct alab_managed *heap, uint64_t seed) {
    *m = (struct movers){heap, {seed}};
    m->table =
        alab_managed_push(heap, alab_managed_allocate(heap, THING, ALAB_FORMAT_ARRAY, PLACES));
    m->weak =
        alab_managed_push(heap, alab_managed_allocate(heap, THING, ALAB_FORMAT_WEAK, NODES + 1));
    m->hands = alab_managed_push(heap, ALAB_NIL);
    for (size_t i = 1; i < HANDS; i++) alab_managed_push(heap, ALAB_NIL);
}

static void run_movers(struct movers *m, int moves) {
    for (int step = 0; step < moves; step++) {
        if (step % 200 == 0) check_movers(m);
        move_one(m, step);
    }
    check_movers(m);
}

UNIT_TEST(references_move_about_while_the_marks_are_made) {
    static const char *const aids[] = {"young=semispace:poison=on:verify=on",
                                       "young=eden:zombies=on",
                                       "young=sliding:poison=off:stress=40:stress-full=0"};
    static struct movers m;
    for (size_t i = 0; i < 3; i++) {
        struct alab_managed *heap = open_heap(
            SLICED "nursery=32k:promoted=0:growth=0:inertia=0:compact-above=10%%:%s", aids[i]);
        open_movers(&m, heap, 3 * model_seed() + i);
        run_movers(&m, MOVES);
        assert_true(counter(heap, "full_collections") >= 3);
        assert_true(counter(heap, "compacted_bytes") > 0 && counter(heap, "compactions") == 0);
        finish_cycles(heap, 3);
        check_movers(&m);
        for (int number = 1; number <= NODES; number++) {
            if (m.is_reached[number]) continue;
            require(!alab_object_get(*m.weak, (size_t)number));
            require(!m.ids[number] || !alab_managed_find_id(heap, m.ids[number]));
        }
        close_heap(heap);
    }
}

static void move_on_thread(struct alab_managed *mine, size_t index, void *movers) {
    struct movers *m = (struct movers *)movers + index;
    open_movers(m, mine, 3 * model_seed() + index);
    run_movers(m, MOVES / 2);
    collect(mine, ALAB_COLLECT_FULL);
    check_movers(m);
}

UNIT_TEST(so_they_do_on_threads_that_share_the_marking) {
    static struct movers movers[3];
    for (int sliced = 0; sliced < 2; sliced++) {
        struct alab_managed *heap =
            open_heap("%snursery=64k:promoted=64k:growth=10%%:workers=3", sliced ? SLICED : "");
        run_threads(heap, 3, move_on_thread, movers);
        assert_int_equal(counter(heap, "slices") > 0, sliced);
        close_heap(heap);
    }
}

/* --- One rule at a time --- */

/* The head of the list is black after the first slices, and its tail white. */
static bool hide_tail_in_head(void *has_barrier) {
    struct alab_managed *heap = open_heap(SLICED "promoted=0:growth=0:inertia=0:verify=on");
    alab_value *list = push_list(heap, 1000);
    alab_managed_tenure(heap, *list);
    finish_cycles(heap, 1);
    while (!heap->is_marking) collect(heap, ALAB_COLLECT_YOUNG);
    collect(heap, ALAB_COLLECT_YOUNG);
    alab_value tail = *list;
    while (alab_object_get(tail, 1)) tail = alab_object_get(tail, 1);
    alab_object_initialize(*list, 0, tail);
    if (*(bool *)has_barrier) alab_managed_barrier(heap, *list, tail);
    collect(heap, ALAB_COLLECT_YOUNG);
    return true;
}

UNIT_TEST(the_verifier_finds_a_store_that_marking_has_missed) {
    assert_true(child_aborts(hide_tail_in_head, &(bool){false}));
    assert_false(child_aborts(hide_tail_in_head, &(bool){true}));
}

struct pinner {
    alab_value held;
};

static void mark_pinner(void *data, struct alab_tracer *tracer) {
    alab_tracer_mark_pinned(tracer, ((struct pinner *)data)->held);
}

UNIT_TEST(a_pinning_type_needs_no_barrier) {
    static const struct alab_managed_class pinning = {.name = "Pinner", .mark = mark_pinner};
    struct alab_managed *heap = open_heap(SLICED "promoted=0:growth=0:inertia=0:zombies=on");
    struct pinner pinner = {0};
    uint32_t index = alab_managed_define_class(heap, &pinning);
    alab_value *list = push_list(heap, 1000);
    alab_managed_tenure(
        heap, *alab_managed_push(heap, alab_managed_new_foreign(heap, index, 0, &pinner, 0)));
    finish_cycles(heap, 1);
    while (!heap->is_marking) collect(heap, ALAB_COLLECT_YOUNG);
    collect(heap, ALAB_COLLECT_YOUNG);
    alab_value last_but_one = *list;
    while (number_of(last_but_one) > 1) last_but_one = alab_object_get(last_but_one, 1);
    pinner.held = alab_managed_tenure(heap, alab_object_get(last_but_one, 1));
    alab_managed_set(heap, last_but_one, 1, ALAB_NIL);
    finish_cycles(heap, 1);
    assert_int_equal(number_of(pinner.held), 0);
    close_heap(heap);
}

UNIT_TEST(a_cycle_ends_before_the_old_generation_has_grown_by_a_quarter) {
    struct alab_managed *heap = open_heap(SLICED "poison=off:nursery=64k:promoted=512k");
    check_list(*push_list(heap, 3 * MIB / PAIR_BYTES), 3 * MIB / PAIR_BYTES);
    assert_true(counter(heap, "full_collections") >= 3);
    assert_true(counter(heap, "slices") >= 4 * counter(heap, "full_collections"));
    double growth = real_counter(heap, "peak_cycle_growth");
    assert_true(growth > 0.05 && growth <= 0.25);
    assert_int_equal(counter(heap, "lengthened_pauses"), 0);
    alab_managed_close(heap, NULL);
}

UNIT_TEST(a_target_that_cannot_be_met_is_counted_and_cycles_still_end) {
    struct alab_managed *heap = open_heap("pause=1ns:poison=off:promoted=512k");
    push_list(heap, 3 * MIB / PAIR_BYTES);
    assert_true(counter(heap, "lengthened_pauses") > 0 && counter(heap, "full_collections") > 0);
    alab_managed_close(heap, NULL);
}

UNIT_TEST(a_collection_that_the_limit_forces_is_counted_as_lengthened) {
    struct alab_managed *heap = open_heap(SLICED "poison=off:nursery=64k:limit=8m");
    for (int i = 0; i < 2; i++) require(alab_managed_new_bytes(heap, THING, (size_t)5 * MIB));
    assert_int_equal(counter(heap, "lengthened_pauses"), 1);
    close_heap(heap);
}

UNIT_TEST(slices_empty_sparse_pages_and_give_them_back) {
    enum { COUNT = 100001 };
    struct alab_managed *heap =
        open_heap(SLICED "poison=off:promoted=0:growth=0:inertia=0:retain=0");
    alab_value *list = push_list(heap, COUNT);
    alab_managed_tenure(heap, *list);
    uint64_t before = counter(heap, "old_page_bytes");
    thin_list(heap, *list, 20);
    finish_cycles(heap, 6);
    assert_in_range(counter(heap, "old_page_bytes"), 1, before / 6);
    assert_int_equal(counter(heap, "compactions"), 0);
    int64_t expected = COUNT - 1;
    for (alab_value pair = *list; pair; pair = alab_object_get(pair, 1), expected -= 20)
        require(number_of(pair) == expected);
    assert_int_equal(expected, -20);
    for (int i = 0; i < 50; i++) collect(heap, ALAB_COLLECT_YOUNG);
    struct alab_statistics statistics;
    alab_managed_statistics(heap, &statistics);
    assert_int_equal(statistics.retained_bytes, 0);
    close_heap(heap);
}

/* The copies refer to the pinned object too, and so take its page past the limit of referrers. */
UNIT_TEST(a_page_with_a_popular_object_leaves_no_forwarder_in_sight) {
    enum { COUNT = 600, SLOTS = 6 };
    for (size_t fans = 1000; fans < 6000; fans += 500) {
        struct alab_managed *heap =
            open_heap(SLICED "promoted=0:growth=0:inertia=0:double-heap=on");
        alab_value *popular = alab_managed_push(heap, alab_managed_new(heap, THING, SLOTS));
        alab_value *list = alab_managed_push(heap, ALAB_NIL);
        for (int64_t i = 0; i < COUNT; i++) {
            alab_value node = alab_managed_new(heap, THING, SLOTS);
            alab_managed_set(heap, node, 0, alab_integer(i));
            for (size_t slot = 1; slot < SLOTS; slot++)
                alab_managed_set(heap, node, slot, slot == 1 ? *list : *popular);
            *list = node;
        }
        alab_value *all = alab_managed_push(heap, alab_managed_new(heap, THING, fans));
        for (size_t i = 0; i < fans; i++) alab_managed_set(heap, *all, i, *popular);
        alab_managed_pin(heap, *popular);
        for (int cycle = 0; cycle < 3; cycle++) {
            finish_cycles(heap, 1);
            check_list(*list, COUNT);
        }
        close_heap(heap);
    }
}

UNIT_TEST(a_marking_whose_tables_cannot_grow_begins_again_in_one_pause) {
    enum { COUNT = 20000 };
    struct alab_managed *heap = open_heap(SLICED "poison=off:promoted=0:growth=0:inertia=0");
    alab_value *list = push_list(heap, COUNT);
    alab_value *holder = alab_managed_push(heap, numbered(heap, 0));
    alab_managed_tenure(heap, *holder);
    finish_cycles(heap, 1);
    while (!heap->is_marking) collect(heap, ALAB_COLLECT_YOUNG);
    alab_os_fail_after(0);
    for (alab_value pair = *list; pair; pair = alab_object_get(pair, 1))
        if (number_of(pair) % 2) alab_managed_set(heap, *holder, 1, pair);
    alab_os_fail_after(ALAB_OS_NEVER_FAIL);
    uint64_t before = counter(heap, "full_collections");
    collect(heap, ALAB_COLLECT_YOUNG);
    assert_int_equal(counter(heap, "full_collections"), before + 1);
    verify(heap);
    check_list(*list, COUNT);
    close_heap(heap);
}

/* Each one's value is the key of the one before. Returns a handle on the last key. */
static alab_value *push_ephemeron_chain(struct alab_managed *heap, size_t count) {
    alab_value *all = alab_managed_push(heap, alab_managed_new(heap, THING, count));
    alab_value *key = alab_managed_push(heap, ALAB_NIL);
    for (size_t i = 0; i < count; i++) {
        alab_value ephemeron = alab_managed_allocate(heap, THING, ALAB_FORMAT_EPHEMERON, 2);
        alab_managed_set(heap, *all, i * 7919 % count, ephemeron);
        alab_managed_set(heap, ephemeron, 1, *key);
        alab_value next = i % 2 ? numbered(heap, 0) : alab_managed_new_bytes(heap, THING, 8);
        alab_managed_set(heap, alab_object_get(*all, i * 7919 % count), 0, next);
        *key = next;
    }
    return key;
}

static size_t count_fired(struct alab_managed *heap) {
    size_t count = 0;
    while (alab_managed_take_fired(heap)) count++;
    return count;
}

UNIT_TEST(a_chain_of_ephemerons_lives_and_fires_by_its_first_key) {
    enum { COUNT = 2000 };
    static const char *const specs[] = {"young=semispace", "young=sliding:mark=reversal",
                                        SLICED "promoted=0:growth=0:inertia=0"};
    for (size_t i = 0; i < 3; i++) {
        struct alab_managed *heap = open_heap("%s", specs[i]);
        alab_value *key = push_ephemeron_chain(heap, COUNT);
        collect(heap, ALAB_COLLECT_YOUNG);
        alab_managed_tenure(heap, *key);
        if (i < 2)
            collect(heap, ALAB_COLLECT_FULL);
        else
            finish_cycles(heap, 2);
        assert_int_equal(count_fired(heap), 0);
        *key = ALAB_NIL;
        if (i < 2)
            collect(heap, ALAB_COLLECT_FULL);
        else
            finish_cycles(heap, 2);
        assert_int_equal(count_fired(heap), COUNT);
        close_heap(heap);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(references_move_about_while_the_marks_are_made),
        cmocka_unit_test(so_they_do_on_threads_that_share_the_marking),
        cmocka_unit_test(the_verifier_finds_a_store_that_marking_has_missed),
        cmocka_unit_test(a_pinning_type_needs_no_barrier),
        cmocka_unit_test(a_cycle_ends_before_the_old_generation_has_grown_by_a_quarter),
        cmocka_unit_test(a_target_that_cannot_be_met_is_counted_and_cycles_still_end),
        cmocka_unit_test(a_collection_that_the_limit_forces_is_counted_as_lengthened),
        cmocka_unit_test(slices_empty_sparse_pages_and_give_them_back),
        cmocka_unit_test(a_page_with_a_popular_object_leaves_no_forwarder_in_sight),
        cmocka_unit_test(a_marking_whose_tables_cannot_grow_begins_again_in_one_pause),
        cmocka_unit_test(a_chain_of_ephemerons_lives_and_fires_by_its_first_key),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
