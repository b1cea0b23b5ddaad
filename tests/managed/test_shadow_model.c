/* Seeded random mutations of an object graph, mirrored in plain arrays, under every combination of
 * policies. After each collection the heap must match the model: what is reachable, its contents,
 * hashes, IDs and pins, weak slots, ephemerons, released memory and frames. */
#include "tests/managed/fixture.h"
#include "workloads/system/random.h"

enum { STEPS = 1500, MAX_NODES = STEPS + 1, ROOTS = 24, EDGES = FOREIGN_VALUES, MAX_DEPTH = 12 };
enum shape { PLAIN, RAW, WEAK, EPHEMERON, PINNING, UPDATING, CLOSURE };
enum { WEAK_CLASS = THING + 1, PINNING_CLASS, UPDATING_CLASS = 70005 };

/* A reference is a node's number, or 0. An object's last slot holds its node's number, and the
 * edges are its first slots, or else lie in its unmanaged memory. */
struct node {
    alab_value held[FOREIGN_VALUES]; /* the unmanaged memory; first, for the fixture's hooks */
    enum shape shape;
    size_t length;
    int edges[EDGES];
    int scope; /* that a closure captured */
    uint32_t hash;
    uint64_t id;
    alab_value pinned_at, address;
    bool reached, found, released, fired;
};

struct scope {
    int outer, lexicals[2], registers[2];
    bool reached;
};

static const struct alab_routine routine = {"routine", 2, 2};

static struct model {
    struct alab_managed *heap;
    struct random random;
    struct node nodes[MAX_NODES];
    struct scope scopes[MAX_NODES];
    int node_count, scope_count, roots[ROOTS], running[MAX_DEPTH], depth;
    alab_value root_slots[ROOTS];
    uint64_t last_id, collections;
    bool is_sliced; /* then few collections are full, since each cuts a cycle short */
} model;

static size_t choose(size_t count) {
    return random_below(&model.random, count);
}

/* --- Foreign classes --- */

static void mark_pinning(void *data, struct alab_tracer *tracer) {
    for (int i = 0; i < EDGES; i++) alab_tracer_mark_pinned(tracer, ((struct node *)data)->held[i]);
}

static void release(void *data, size_t bytes) {
    struct node *node = data;
    assert_int_equal(bytes, 100);
    assert_false(node->released);
    node->released = true;
}

static const struct alab_managed_class classes[] = {
    {.name = "Weak", .field_count = 1},
    {.name = "Pinning", .mark = mark_pinning, .release = release},
    {"Updating", .index = UPDATING_CLASS, .mark = mark_foreign, update_foreign, release},
};

static bool is_foreign(const struct node *node) {
    return node->shape == PINNING || node->shape == UPDATING;
}

static bool has_edges(const struct node *node) {
    return node->shape != RAW && node->shape != CLOSURE;
}

/* --- What the model says is alive --- */

static void reach(int number);

static void reach_scope(int number) {
    for (; number && !model.scopes[number].reached; number = model.scopes[number].outer) {
        model.scopes[number].reached = true;
        for (int i = 0; i < 2; i++) reach(model.scopes[number].lexicals[i]);
        for (int i = 0; i < 2; i++) reach(model.scopes[number].registers[i]);
    }
}

static void reach(int number) {
    struct node *node = &model.nodes[number];
    if (!number || node->reached) return;
    node->reached = true;
    reach_scope(node->scope);
    int strong = node->shape == WEAK ? 1 : node->shape == EPHEMERON && !node->fired ? 0 : EDGES;
    for (int i = 0; i < strong; i++) reach(node->edges[i]);
}

static void reach_through_ephemerons(void) {
    for (bool changed = true; changed;) {
        changed = false;
        for (struct node *node = model.nodes; node <= model.nodes + model.node_count; node++) {
            if (node->shape != EPHEMERON || !node->reached) continue;
            if (node->edges[0] && !model.nodes[node->edges[0]].reached) continue;
            for (int i = 1; i < EDGES; i++) {
                changed |= node->edges[i] && !model.nodes[node->edges[i]].reached;
                reach(node->edges[i]);
            }
        }
    }
}

static void reach_all(void) {
    for (int i = 0; i <= model.node_count; i++)
        model.nodes[i].reached = model.nodes[i].found = false;
    for (int i = 0; i <= model.scope_count; i++) model.scopes[i].reached = false;
    for (int i = 0; i < ROOTS; i++) reach(model.roots[i]);
    for (int i = 0; i < model.depth; i++) reach_scope(model.running[i]);
    reach_through_ephemerons();
}

/* --- Comparing --- */

static int number_in(alab_value object) {
    if (alab_value_class(object) == ALAB_CLASS_CLOSURE) return (int)number_of(object);
    if (alab_object_format(object) >= ALAB_FORMAT_BYTES)
        return *(int *)alab_object_elements(object);
    return (int)alab_integer_of(alab_object_get(object, alab_object_length(object) - 1));
}

static alab_value edge_of(struct node *node, alab_value object, int index) {
    return alab_value_follow(is_foreign(node) ? node->held[index] : alab_object_get(object, index));
}

static void compare(alab_value value, int number);

static void compare_frames(alab_value frame, int number) {
    for (; number; number = model.scopes[number].outer) {
        for (int i = 0; i < 2; i++) {
            compare(alab_frame_lexicals_of(frame)[i], model.scopes[number].lexicals[i]);
            compare(alab_object_slots(frame)[ALAB_FRAME_REGISTERS + i],
                    model.scopes[number].registers[i]);
        }
        frame = alab_object_slots(frame)[ALAB_FRAME_OUTER];
    }
    assert_null(frame);
}

static void compare_identity(const struct node *node, alab_value object) {
    if (node->hash) assert_int_equal(alab_managed_hash(model.heap, object), node->hash);
    if (node->id) assert_int_equal(alab_managed_id(model.heap, object), node->id);
    if (node->id) assert_ptr_equal(alab_managed_find_id(model.heap, node->id), object);
    if (node->pinned_at) assert_ptr_equal(object, node->pinned_at);
    assert_int_equal(alab_object_is_pinned(object), node->pinned_at != NULL);
    assert_false(node->released);
}

static void compare(alab_value value, int number) {
    value = alab_value_follow(value);
    struct node *node = &model.nodes[number];
    assert_int_equal(value != ALAB_NIL, number != 0);
    if (!number) return;
    if (node->found) {
        assert_ptr_equal(value, node->address);
        return;
    }
    node->found = true;
    node->address = value;
    assert_int_equal(number_in(value), number);
    compare_identity(node, value);
    if (node->shape == CLOSURE) {
        compare_frames(alab_object_slots(value)[ALAB_CLOSURE_FRAME], node->scope);
        return;
    }
    assert_int_equal(alab_object_length(value), node->length);
    for (size_t i = sizeof(int); node->shape == RAW && i < node->length; i += 61)
        assert_int_equal(((uint8_t *)alab_object_elements(value))[i], (uint8_t)(number + i));
    for (int i = 0; has_edges(node) && i < EDGES; i++) {
        alab_value edge = edge_of(node, value, i);
        /* A weak slot is cleared only if its object is dead, but a young collection may not know.
         */
        if (node->shape == WEAK && i > 0 && !edge && !model.nodes[node->edges[i]].reached)
            node->edges[i] = 0;
        compare(edge, node->edges[i]);
    }
}

static void compare_all(void) {
    reach_all();
    for (int i = 0; i < ROOTS; i++) compare(model.root_slots[i], model.roots[i]);
    alab_value frame = model.heap->frame;
    for (int i = model.depth; i-- > 0; frame = alab_object_slots(frame)[ALAB_FRAME_CALLER])
        compare_frames(frame, model.running[i]);
    assert_null(frame);
}

/* One that fires is an ordinary object from then on. */
static int take_fired(void) {
    int count = 0;
    reach_all();
    for (alab_value fired; (fired = alab_managed_take_fired(model.heap)); count++) {
        struct node *node = &model.nodes[number_in(fired)];
        assert_true(node->shape == EPHEMERON && !node->fired && node->edges[0]);
        assert_false(model.nodes[node->edges[0]].reached);
        node->fired = true;
    }
    return count;
}

static bool count_object(alab_value object, void *count) {
    uint32_t index = alab_value_class(object);
    *(int *)count += index >= THING || index == ALAB_CLASS_CLOSURE;
    return true;
}

/* After a full collection that fired nothing, the heap holds exactly what the model reaches. */
static void collect_and_compare_exactly(enum alab_collection_kind kind) {
    do collect(model.heap, kind);
    while (take_fired());
    compare_all();
    int reached = 0, walked = 0;
    for (struct node *node = model.nodes + 1; node <= model.nodes + model.node_count; node++) {
        reached += node->reached;
        assert_int_equal(node->found, node->reached);
        if (node->reached) continue;
        assert_int_equal(node->released, is_foreign(node));
        if (node->id) assert_null(alab_managed_find_id(model.heap, node->id));
    }
    assert_true(alab_managed_walk(model.heap, count_object, &walked));
    assert_int_equal(walked, reached);
}

/* --- Mutations. Each works on roots, which stay valid across collections. --- */

static size_t choose_length(void) {
    static const size_t limits[] = {4, 4, 4, 4, 4, 12, 40, 40, 300, 300, 1500, 6000};
    return EDGES + 1 + choose(limits[choose(choose(8) ? 8 : 12)]);
}

static alab_value allocate_for(struct node *node, int number) {
    static const enum alab_format formats[] = {ALAB_FORMAT_ARRAY, ALAB_FORMAT_BYTES,
                                               ALAB_FORMAT_WEAK, ALAB_FORMAT_EPHEMERON};
    struct alab_managed *heap = model.heap;
    if (node->shape == CLOSURE) return alab_frame_capture(heap, alab_integer(number));
    if (is_foreign(node))
        return alab_managed_new_foreign(
            heap, node->shape == PINNING ? PINNING_CLASS : UPDATING_CLASS, node->length, node, 100);
    uint32_t index = node->shape == WEAK ? WEAK_CLASS : THING;
    if (choose(4) == 0)
        return alab_managed_allocate_old(heap, index, formats[node->shape], node->length);
    if (node->shape == PLAIN) return alab_managed_new(heap, index, node->length);
    if (node->shape == RAW) return alab_managed_new_bytes(heap, index, node->length);
    return alab_managed_allocate(heap, index, formats[node->shape], node->length);
}

static void create(size_t root) {
    int number = ++model.node_count;
    struct node *node = &model.nodes[number];
    node->shape = choose(2) ? PLAIN : (enum shape)choose(model.depth ? CLOSURE + 1 : CLOSURE);
    node->length = choose_length();
    alab_value object = allocate_for(node, number);
    require(object);
    if (node->shape == CLOSURE) {
        node->scope = model.running[model.depth - 1];
    } else if (node->shape == RAW) {
        uint8_t *bytes = alab_object_elements(object);
        for (size_t i = 0; i < node->length; i++) bytes[i] = (uint8_t)(number + i);
        memcpy(bytes, &number, sizeof number);
    } else {
        alab_managed_set(model.heap, object, node->length - 1, alab_integer(number));
    }
    model.root_slots[root] = object;
    model.roots[root] = number;
}

static void link_roots(size_t from, size_t to) {
    struct node *node = &model.nodes[model.roots[from]];
    if (!model.roots[from] || !has_edges(node)) return;
    size_t index = choose(EDGES);
    if (node->shape == PINNING) alab_managed_tenure(model.heap, model.root_slots[to]);
    alab_value holder = model.root_slots[from], value = model.root_slots[to];
    node->edges[index] = model.roots[to];
    if (!is_foreign(node)) {
        alab_managed_set(model.heap, holder, index, value);
        return;
    }
    node->held[index] = value;
    alab_managed_barrier(model.heap, holder, value);
}

static void load_edge(size_t from, size_t to) {
    struct node *node = &model.nodes[model.roots[from]];
    if (!model.roots[from] || !has_edges(node)) return;
    int index = (int)choose(EDGES);
    model.root_slots[to] = edge_of(node, model.root_slots[from], index);
    model.roots[to] = node->edges[index];
}

static void touch_identity(size_t root) {
    struct node *node = &model.nodes[model.roots[root]];
    alab_value object = model.root_slots[root];
    if (!object) return;
    size_t choice = choose(8);
    if (choice < 3 && !node->hash) node->hash = alab_managed_hash(model.heap, object);
    if (choice >= 3 && choice < 6 && !node->id) {
        node->id = alab_managed_id(model.heap, object);
        assert_true(node->id > model.last_id);
        model.last_id = node->id;
    }
    if (choice == 6) require((node->pinned_at = alab_managed_pin(model.heap, object)));
    if (choice == 7) alab_managed_unpin(model.heap, object), node->pinned_at = NULL;
}

static void rename_all(int *references, size_t count, int a, int b, bool both_ways) {
    for (int *at = references; at < references + count; at++)
        *at = *at == a ? b : both_ways && *at == b ? a : *at;
}

static bool can_become(int number) {
    const struct node *node = &model.nodes[number];
    return number && node->shape <= WEAK && !node->pinned_at;
}

static void become(size_t first, size_t second) {
    int a = model.roots[first], b = model.roots[second];
    bool both_ways = choose(2);
    if (!can_become(a) || !can_become(b) || a == b) return;
    assert_true((both_ways ? alab_managed_become : alab_managed_forward)(
        model.heap, model.root_slots[first], model.root_slots[second]));
    rename_all(model.roots, ROOTS, a, b, both_ways);
    for (int i = 1; i <= model.node_count; i++)
        rename_all(model.nodes[i].edges, EDGES, a, b, both_ways);
    for (int i = 1; i <= model.scope_count; i++) {
        rename_all(model.scopes[i].lexicals, 2, a, b, both_ways);
        rename_all(model.scopes[i].registers, 2, a, b, both_ways);
    }
    if (!both_ways) return;
    struct node was = model.nodes[a];
    model.nodes[a].hash = model.nodes[b].hash, model.nodes[a].id = model.nodes[b].id;
    model.nodes[b].hash = was.hash, model.nodes[b].id = was.id;
}

static void use_frames(size_t root) {
    size_t choice = choose(6), index = choose(2);
    const struct node *node = &model.nodes[model.roots[root]];
    if (choice < 2 && model.depth < MAX_DEPTH) {
        alab_value closure = node->shape == CLOSURE ? model.root_slots[root] : ALAB_NIL;
        assert_true(alab_frame_enter(model.heap, &routine, closure));
        model.running[model.depth++] = ++model.scope_count;
        model.scopes[model.scope_count].outer = node->scope;
        return;
    }
    if (!model.depth) return;
    struct scope *scope = &model.scopes[model.running[model.depth - 1]];
    if (choice < 4) {
        alab_frame_leave(model.heap);
        scope->registers[0] = scope->registers[1] = 0;
        model.depth--;
    } else if (choice == 4) {
        alab_frame_registers(model.heap)[index] = model.root_slots[root];
        scope->registers[index] = model.roots[root];
    } else {
        unsigned depth = scope->outer != 0;
        alab_frame_set_lexical(model.heap, depth, index, model.root_slots[root]);
        (depth ? &model.scopes[scope->outer] : scope)->lexicals[index] = model.roots[root];
    }
}

static void mutate(void) {
    size_t choice = choose(200), a = choose(ROOTS), b = choose(ROOTS);
    if (choice < 45)
        create(a);
    else if (choice < 120)
        link_roots(a, b);
    else if (choice < 135)
        load_edge(a, b);
    else if (choice < 155)
        touch_identity(a);
    else if (choice < 160)
        become(a, b);
    else if (choice < 190)
        use_frames(a);
    else if (choice < 196)
        assert_non_null(alab_managed_new_bytes(model.heap, THING, 2000));
    else if (choice < 198 || (model.is_sliced && choose(8)))
        collect(model.heap, ALAB_COLLECT_YOUNG);
    else
        collect_and_compare_exactly(choice == 198 ? ALAB_COLLECT_FULL : ALAB_COLLECT_COMPACT);
}

static void note_collection(const struct alab_collection *collection, void *unused) {
    (void)collection, (void)unused;
    model.collections++;
}

static void run_model(const char *options, uint64_t seed) {
    memset(&model, 0, sizeof model);
    model.random.state = seed;
    model.is_sliced = strstr(options, "pause=");
    model.heap = open_heap(
        "nursery=32k:promoted=64k:tenure-count=10:huge-pages=off:prefault=off:%s", options);
    for (size_t i = 0; i < sizeof classes / sizeof classes[0]; i++)
        assert_int_not_equal(alab_managed_define_class(model.heap, &classes[i]), 0);
    assert_true(alab_managed_add_roots(model.heap, "model", model.root_slots, ROOTS));
    alab_managed_observe(model.heap, note_collection, NULL);
    for (int step = 0; step < STEPS; step++) {
        uint64_t collections = model.collections;
        mutate();
        if (model.collections == collections) continue;
        take_fired();
        compare_all();
    }
    collect_and_compare_exactly(ALAB_COLLECT_COMPACT);
    close_heap(model.heap);
    for (int i = 1; i <= model.node_count; i++)
        assert_int_equal(model.nodes[i].released, is_foreign(&model.nodes[i]));
}

/* Each combination takes one of the debugging aids in turn. */
UNIT_TEST(every_combination_of_policies_matches_the_model) {
    static const char *const markings[] = {"stack", "reversal"};
    static const char *const compactions[] = {"none", "two-finger", "sliding"};
    static const char *const triggers[] = {"percent", "fixed", "limit:limit=6m"};
    static const char *const aids[] = {"poison=off",
                                       "poison=on:cards=32",
                                       "poison=off:compact-above=0:cards=32",
                                       "zombies=on",
                                       "double-heap=on",
                                       "stress=23:verify=on",
                                       "poison=off:lazy-semispace=off"};
    uint64_t seed = model_seed();
    for (uint64_t i = 0; i < 3 * 2 * 3 * 3 * 3; i++) {
        const char *aid = aids[(i + seed) % 7], *compaction = compactions[i / 6 % 3];
        if (strstr(aid, "double") && compaction == compactions[0]) aid = aids[0];
        char options[256];
        snprintf(options, sizeof options, "young=%s:mark=%s:compact=%s:frames=%s:trigger=%s:%s",
                 young_policies[i % 3], markings[i / 3 % 2], compaction, frame_modes[i / 18 % 3],
                 triggers[i / 54], aid);
        print_message("%s\n", options);
        run_model(options, seed * 1000 + i);
    }
}

/* Slices are of a kilobyte, and follow each other closely. */
UNIT_TEST(so_does_collecting_in_slices) {
    static const char *const aids[] = {"stress=1:poison=off", "stress=2:zombies=on:double-heap=on",
                                       "stress=1:poison=on:double-heap=on",
                                       "stress=3:verify=on:double-heap=on"};
    uint64_t seed = model_seed();
    for (uint64_t i = 0; i < 3 * 4; i++) {
        char options[256];
        snprintf(options, sizeof options, "pause=10s:promoted=%s:cards=32:young=%s:frames=%s:%s",
                 i < 9 ? "0:growth=0:inertia=0" : "16k", young_policies[i % 3],
                 frame_modes[i / 3 % 3], aids[(i + seed) % 4]);
        print_message("%s\n", options);
        run_model(options, seed * 1000 + i);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_combination_of_policies_matches_the_model),
        cmocka_unit_test(so_does_collecting_in_slices),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
