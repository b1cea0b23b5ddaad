/* More threads than cores mutate one object graph at random, and mirror it in plain arrays. In
 * every pause the heap must match the mirror. The seed fixes what each thread tries, not how they
 * interleave. With an argument, it runs so many rounds of seeds. */
#include "tests/managed/threads.h"
#include "workloads/system/random.h"

#include <alloclab/managed_snapshot.h>

enum { THREADS = 6, STEPS = 500, MAX_NODES = THREADS * STEPS + 1 };
enum { HELD = 6, CELLS = 24, EDGES = 3, LOCKS = 16, CONTESTED_CLASSES = 8, MAX_DEPTH = 4 };
enum shape { PLAIN, FORWARDED, RAW, WEAK, EPHEMERON, FOREIGN, CLOSURE, SHAPES };
enum { FOREIGN_CLASS = THING + 1, FIRST_CONTESTED_CLASS = 5000 };

/* A reference is a node's number, or 0. An object's last slot has its number, and its edges are its
 * first slots; a foreign object's are in `memory`, and a closure's are its frame's lexicals. The
 * edges and the pin are under the node's lock. */
struct node {
    alab_value memory[FOREIGN_VALUES]; /* first, for the fixture's hooks */
    enum shape shape;
    int edges[EDGES];
    alab_value pinned_at;
    _Atomic uint64_t hash, id;
    _Atomic int released, taken;
    bool fired;
    uint64_t seen_in; /* the number of a pause */
};

struct thread {
    struct alab_managed *mine;
    struct random random;
    alab_value *handles;
    const alab_value *roots[HELD]; /* those handles, or persistent ones while it is detached */
    alab_value group[1];
    int depth;
    int64_t increments;
};

static const struct alab_routine routine = {"routine", 1, EDGES};

static struct model {
    struct alab_managed *heap;
    struct node nodes[MAX_NODES];
    _Atomic int node_count, definitions[CONTESTED_CLASSES];
    struct thread threads[THREADS];
    alab_value *cells; /* the threads race on its slots; the last one is a counter */
    pthread_mutex_t locks[LOCKS];
    struct alab_snapshot_file *snapshots;
    uint64_t seed, pauses;
    alab_value queue[MAX_NODES]; /* of the objects seen in this pause */
    size_t queue_count;
} model;

/* --- Objects and their nodes --- */

static int number(alab_value object) {
    if (!object) return 0;
    if (alab_value_class(object) == ALAB_CLASS_CLOSURE)
        return (int)alab_integer_of(alab_object_get(object, ALAB_CLOSURE_CODE));
    return (int)alab_integer_of(alab_object_slots(object)[alab_object_length(object) - 1]);
}

static struct node *node_of(alab_value object) {
    require(number(object) > 0 && number(object) <= model.node_count);
    return &model.nodes[number(object)];
}

static alab_value read_edge(alab_value object, size_t edge) {
    const struct node *node = node_of(object);
    const alab_value *slots = node->shape == FOREIGN ? node->memory : alab_object_slots(object);
    if (node->shape == CLOSURE) slots = alab_frame_lexicals_of(slots[ALAB_CLOSURE_FRAME]);
    return node->shape == RAW ? ALAB_NIL : alab_value_follow(slots[edge]);
}

static void check_node(alab_value object) {
    const struct node *node = node_of(object);
    require(!node->released && (!node->pinned_at || node->pinned_at == object));
    require(alab_object_is_pinned(object) == (node->pinned_at != NULL));
}

static void release_memory(void *data, size_t bytes) {
    require(bytes >= 100 && ((struct node *)data)->released++ == 0);
}

/* --- In each pause --- */

static void reach(alab_value object) {
    object = alab_value_follow(object);
    if (!object || node_of(object)->seen_in == model.pauses) return;
    node_of(object)->seen_in = model.pauses;
    model.queue[model.queue_count++] = object;
}

static bool is_strong(const struct node *node) {
    return node->shape != WEAK && (node->shape != EPHEMERON || node->fired);
}

/* Only what is not strongly reachable may be cleared from a weak slot, or fire an ephemeron. */
static void check_losses(alab_value object, const bool *is_held) {
    struct node *node = node_of(object);
    for (size_t i = 0; node->shape == WEAK && i < EDGES; i++) {
        if (read_edge(object, i)) continue;
        require(!is_held[node->edges[i]]);
        node->edges[i] = 0;
    }
    if (is_strong(node) || alab_object_format(object) != ALAB_FORMAT_FIELDS) return;
    require(!is_held[node->edges[0]]);
    node->fired = true;
}

static void compare_with_model(const struct alab_collection *collection, void *unused) {
    (void)unused;
    require(collection->safepoint_ns <= collection->pause_ns);
    model.pauses++;
    model.queue_count = 0;
    for (size_t i = 0; i < CELLS; i++) reach(alab_object_get(*model.cells, i));
    for (const struct thread *thread = model.threads; thread < model.threads + THREADS; thread++)
        for (size_t i = 0; i < HELD; i++)
            if (thread->roots[i]) reach(*thread->roots[i]);
    bool is_held[MAX_NODES] = {0};
    for (size_t i = 0; i < model.queue_count; i++) {
        is_held[number(model.queue[i])] = true;
        for (size_t edge = 0; is_strong(node_of(model.queue[i])) && edge < EDGES; edge++)
            reach(read_edge(model.queue[i], edge));
    }
    for (size_t i = 0; i < model.queue_count; i++) {
        alab_value object = model.queue[i];
        check_node(object);
        check_losses(object, is_held);
        for (size_t edge = 0; edge < EDGES; edge++) {
            require(number(read_edge(object, edge)) == node_of(object)->edges[edge]);
            reach(read_edge(object, edge));
        }
    }
}

/* --- Steps. Each works on a handle whose object is not nil, and whose node it has locked. --- */

static size_t choose(struct thread *self, size_t count) {
    return random_below(&self->random, count);
}

static alab_value *any_handle(struct thread *self) {
    return self->handles + choose(self, HELD);
}

static void link_to_another(struct thread *self, alab_value *handle) {
    struct node *node = node_of(*handle);
    size_t edge = choose(self, EDGES);
    if (node->shape == RAW || (node->shape == EPHEMERON && edge == 0)) return;
    if (node->shape == CLOSURE && !alab_frame_enter(self->mine, &routine, *handle)) return;
    alab_value target = *any_handle(self);
    node->edges[edge] = number(target);
    if (node->shape == CLOSURE) {
        alab_frame_set_lexical(self->mine, 1, edge, target);
        alab_frame_leave(self->mine);
    } else if (node->shape == FOREIGN) {
        alab_managed_barrier(self->mine, *handle, node->memory[edge] = target);
        alab_managed_set_data(self->mine, *handle, node, 100 + choose(self, 2000));
    } else {
        alab_managed_set(self->mine, *handle, edge, target);
    }
}

static void follow_an_edge(struct thread *self, alab_value *handle) {
    size_t edge = choose(self, EDGES);
    alab_value target = read_edge(*handle, edge);
    require(number(target) == node_of(*handle)->edges[edge]);
    if (target) *any_handle(self) = target;
}

static void toggle_pin(struct thread *self, alab_value *handle) {
    struct node *node = node_of(*handle);
    if (node->shape == CLOSURE) return;
    if (node->pinned_at) alab_managed_unpin(self->mine, *handle);
    node->pinned_at = node->pinned_at ? ALAB_NIL : alab_managed_pin(self->mine, *handle);
}

static size_t any_length(struct thread *self) {
    static const size_t lengths[] = {0, 0, 0, 0, 1, 2, 3, 40, 300, 1100};
    return EDGES + 1 + lengths[choose(self, sizeof lengths / sizeof lengths[0])];
}

/* The replacement has the same number and edges, so the model stays as it is. */
static void replace_by_a_copy(struct thread *self, alab_value *handle) {
    const struct node *node = node_of(*handle);
    if (node->shape > FORWARDED || node->pinned_at) return;
    size_t length = any_length(self);
    alab_value copy = alab_managed_allocate(self->mine, THING, ALAB_FORMAT_ARRAY, length);
    if (!copy) return;
    for (size_t i = 0; i < EDGES; i++) alab_managed_set(self->mine, copy, i, read_edge(*handle, i));
    alab_managed_set(self->mine, copy, length - 1, alab_integer(number(*handle)));
    if (node->shape == FORWARDED)
        require(alab_managed_forward(self->mine, *handle, copy));
    else
        require(alab_managed_become(self->mine, *handle, copy) || errno == ENOMEM);
}

static void with_locked_node(struct thread *self, void (*step)(struct thread *, alab_value *)) {
    alab_value *handle = any_handle(self);
    if (!*handle) return;
    pthread_mutex_t *lock = &model.locks[number(*handle) % LOCKS];
    if (pthread_mutex_trylock(lock)) {
        alab_managed_block(self->mine);
        pthread_mutex_lock(lock);
        alab_managed_unblock(self->mine);
    }
    check_node(*handle);
    step(self, handle);
    pthread_mutex_unlock(lock);
}

/* --- Steps that take no lock --- */

static alab_value new_closure(struct thread *self, int code) {
    if (!alab_frame_enter(self->mine, &routine, ALAB_NIL)) return ALAB_NIL;
    alab_value closure = alab_frame_capture(self->mine, alab_integer(code));
    alab_frame_leave(self->mine);
    return closure;
}

static alab_value new_object(struct thread *self, struct node *node, int code) {
    static const enum alab_format formats[] = {ALAB_FORMAT_ARRAY, ALAB_FORMAT_ARRAY,
                                               ALAB_FORMAT_64_BIT, ALAB_FORMAT_WEAK,
                                               ALAB_FORMAT_EPHEMERON};
    size_t length = any_length(self);
    alab_value object;
    if (node->shape == CLOSURE) return new_closure(self, code);
    if (node->shape == FOREIGN)
        object = alab_managed_new_foreign(self->mine, FOREIGN_CLASS, length, node, 100);
    else if (node->shape == PLAIN)
        object = alab_managed_new(self->mine, THING, length);
    else
        object = (choose(self, 8) ? alab_managed_allocate : alab_managed_allocate_old)(
            self->mine, THING, formats[node->shape], length);
    if (object) alab_object_slots(object)[length - 1] = alab_integer(code);
    return object;
}

static void create(struct thread *self) {
    int code = ++model.node_count;
    struct node *node = &model.nodes[code];
    node->shape = choose(self, 2) ? PLAIN : (enum shape)choose(self, SHAPES);
    alab_value object = new_object(self, node, code), *handle = any_handle(self);
    if (!object) {
        require(errno == ENOMEM);
        node->shape = RAW;
        return;
    }
    if (node->shape <= FORWARDED || node->shape == EPHEMERON) {
        alab_managed_set(self->mine, object, 0, *handle);
        node->edges[0] = number(*handle);
    }
    *handle = object;
}

static void exchange_with_others(struct thread *self) {
    size_t cell = choose(self, CELLS);
    alab_value *handle = any_handle(self), theirs = alab_object_load(*model.cells, cell);
    if (choose(self, 2))
        alab_managed_compare_and_set(self->mine, *model.cells, cell, theirs, *handle);
    else if (choose(self, 4) == 0)
        alab_managed_store(self->mine, *model.cells, cell, *handle);
    if (theirs) *any_handle(self) = alab_value_follow(theirs);
    alab_value count = alab_object_load(*model.cells, CELLS);
    self->increments += alab_managed_compare_and_set(self->mine, *model.cells, CELLS, count,
                                                     alab_integer(alab_integer_of(count) + 1));
}

static void agree_on(_Atomic uint64_t *agreed, uint64_t value) {
    uint64_t first = 0;
    require(value && (atomic_compare_exchange_strong(agreed, &first, value) || first == value));
}

static void ask_identity(struct thread *self) {
    alab_value object = *any_handle(self);
    if (!object || node_of(object)->shape == FORWARDED) return;
    agree_on(&node_of(object)->hash, alab_managed_hash(self->mine, object));
    if (choose(self, 2)) return;
    agree_on(&node_of(object)->id, alab_managed_id(self->mine, object));
    require(alab_managed_find_id(self->mine, node_of(object)->id) == object);
}

/* A running frame's register has no barrier, wherever the frame has been promoted to. */
static void call_or_return(struct thread *self) {
    if (self->depth > 0) {
        alab_value *pair = alab_frame_registers(self->mine);
        require(!*pair || number_of(*pair) == self->depth);
    }
    if (self->depth == MAX_DEPTH || (self->depth > 0 && choose(self, 2))) {
        alab_frame_leave(self->mine);
        self->depth--;
    } else if (alab_frame_enter(self->mine, &routine, ALAB_NIL)) {
        self->depth++;
    }
    alab_value pair = self->depth ? alab_managed_new(self->mine, THING, 2) : ALAB_NIL;
    if (!pair) return;
    alab_object_initialize(pair, 0, alab_integer(self->depth));
    *alab_frame_registers(self->mine) = pair;
}

static void take_fired(struct thread *self) {
    for (alab_value ephemeron; (ephemeron = alab_managed_take_fired(self->mine));)
        require(node_of(ephemeron)->shape == EPHEMERON && node_of(ephemeron)->taken++ == 0);
}

static void contest_a_class(struct thread *self) {
    static struct alab_managed_class classes[THREADS][CONTESTED_CLASSES];
    size_t which = choose(self, CONTESTED_CLASSES);
    struct alab_managed_class *class = &classes[self - model.threads][which];
    uint32_t index = FIRST_CONTESTED_CLASS + (uint32_t)which;
    if (!class->name) *class = (struct alab_managed_class){"Contested", .index = index};
    if (alab_managed_define_class(self->mine, class))
        require(model.definitions[which]++ == 0);
    else if (errno == ENOMEM)
        return;
    require(alab_managed_hash(self->mine, alab_managed_class_object(self->mine, index)) == index);
}

static void sleep_on_a_root_group(struct thread *self) {
    int before = number(self->group[0] = *any_handle(self));
    require(alab_managed_add_roots(self->mine, "group", self->group, 1));
    alab_managed_block(self->mine);
    sched_yield();
    alab_managed_unblock(self->mine);
    require(number(self->group[0]) == before);
    alab_managed_remove_roots(self->mine, self->group);
}

static void take_handles(struct thread *self) {
    for (size_t i = 0; i < HELD; i++) {
        const alab_value *saved = self->roots[i];
        alab_value *handle = alab_managed_push(self->mine, saved ? *saved : ALAB_NIL);
        if (i == 0) self->handles = handle;
        self->roots[i] = handle;
        alab_managed_free_persistent(self->mine, saved);
    }
}

static void leave(struct thread *self) {
    for (size_t i = 0; i < HELD; i++)
        require((self->roots[i] = alab_managed_new_persistent(self->mine, self->handles[i])));
    alab_managed_detach(self->mine);
    self->depth = 0;
}

static void arrive(struct thread *self) {
    require((self->mine = alab_managed_attach(model.heap)));
    take_handles(self);
}

static bool count_object(alab_value object, void *count) {
    return *(size_t *)count += alab_object_bytes(object);
}

/* No collection may come between these and the caller. */
static void inspect(struct thread *self) {
    alab_value before = *self->handles;
    int code = number(before);
    size_t bytes = 0;
    switch (choose(self, 4)) {
    case 0: verify(self->mine); break;
    case 1: require(alab_managed_walk(self->mine, count_object, &bytes) && bytes); break;
    case 2: require(alab_snapshot_write(model.snapshots, self->mine, NULL)); break;
    default: require(counter(self->mine, "allocated_bytes"));
    }
    require(number(alab_value_follow(before)) == code);
}

static void rare_step(struct thread *self) {
    switch (choose(self, 8)) {
    case 0: with_locked_node(self, toggle_pin); break;
    case 1: with_locked_node(self, replace_by_a_copy); break;
    case 2: take_fired(self); break;
    case 3: contest_a_class(self); break;
    case 4: sleep_on_a_root_group(self); break;
    case 5: leave(self), arrive(self); break;
    case 6: inspect(self); break;
    default: alab_managed_collect(self->mine, (enum alab_collection_kind)choose(self, 3));
    }
}

static void take_steps(struct alab_managed *first, size_t index, void *unused) {
    (void)unused;
    struct thread *self = &model.threads[index];
    self->random = (struct random){model.seed * THREADS + index};
    alab_managed_block(first);
    arrive(self);
    for (int step = 0; step < STEPS; step++) {
        size_t choice = choose(self, 16);
        if (choice < 4)
            create(self);
        else if (choice < 7)
            with_locked_node(self, link_to_another);
        else if (choice < 9)
            with_locked_node(self, follow_an_edge);
        else if (choice < 12)
            exchange_with_others(self);
        else if (choice < 13)
            ask_identity(self);
        else if (choice < 15)
            call_or_return(self);
        else
            rare_step(self);
        alab_managed_safepoint(self->mine);
    }
    leave(self);
}

static void check_totals(void) {
    int64_t increments = 0;
    for (size_t i = 0; i < THREADS; i++) increments += model.threads[i].increments;
    assert_int_equal(alab_integer_of(alab_object_get(*model.cells, CELLS)), increments);
    collect(model.heap, ALAB_COLLECT_COMPACT);
    assert_int_equal(counter(model.heap, "young_collections") +
                             counter(model.heap, "full_collections") >=
                         model.pauses,
                     true);
    assert_true(alab_snapshot_close(model.snapshots, NULL));
    close_heap(model.heap);
    for (int i = 1; i <= model.node_count; i++)
        assert_int_equal(model.nodes[i].released, model.nodes[i].shape == FOREIGN);
}

static void run(const char *options, uint64_t seed) {
    static const struct alab_managed_class foreign = {"Foreign", .mark = mark_foreign,
                                                      update_foreign, release_memory};
    print_message("seed %llu: %s\n", (unsigned long long)seed, options);
    memset(&model, 0, sizeof model);
    model.seed = seed;
    model.heap = open_heap("nursery=32k:promoted=64k:workers=4:handles=64:stack=64k:"
                           "safepoint-timeout=60s:%s",
                           options);
    assert_int_equal(alab_managed_define_class(model.heap, &foreign), FOREIGN_CLASS);
    model.cells = alab_managed_push(model.heap, alab_managed_new(model.heap, THING, CELLS + 1));
    alab_managed_set(model.heap, *model.cells, CELLS, alab_integer(0));
    require((model.snapshots = alab_snapshot_open("/dev/null", NULL)));
    for (size_t i = 0; i < LOCKS; i++) pthread_mutex_init(&model.locks[i], NULL);
    alab_managed_observe(model.heap, compare_with_model, NULL);
    run_threads(model.heap, THREADS, take_steps, NULL);
    check_totals();
}

static uint64_t rounds = 1;

UNIT_TEST(threads_keep_the_heap_and_the_model_alike) {
    static const char *const specs[] = {
        "young=semispace:frames=stack",
        "nursery=2m",
        "young=eden:frames=heap:compact=sliding:zombies=on",
        "young=sliding:frames=counted:mark=reversal:verify=on",
        "stress=23:zombies=on:verify=on:double-heap=on",
        "young=eden:frames=counted:limit=1500k:trigger=limit",
        "pause=10s:promoted=0:growth=0:inertia=0:compact-above=0:stress=31:verify=on",
        "pause=20us:cards=32:young=eden:stress=11:zombies=on",
    };
    enum { SPECS = sizeof specs / sizeof specs[0] };
    for (uint64_t seed = 0; seed < rounds * SPECS; seed++) run(specs[seed % SPECS], seed);
}

int main(int argc, char **argv) {
    if (argc > 1) rounds = strtoull(argv[1], NULL, 10);
    const struct CMUnitTest tests[] = {cmocka_unit_test(threads_keep_the_heap_and_the_model_alike)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
