/* GCBench (Ellis, Kovac and Boehm) and binary-trees, rewritten from their descriptions. Both build
 * and drop complete binary trees of many sizes beside one that stays. */
#include "workloads/managed/mutator.h"
#include "workloads/managed/table.h"

enum { LEFT, RIGHT, LEAST_DEPTH = 4 };
/* GCBench's node also has two 32-bit integers, which it never uses. They take one slot. */
enum { PAIR_SLOTS = 2, GCBENCH_SLOTS = 3 };

static uint64_t nodes_at(uint64_t depth) {
    // NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): the options bound it
    return (UINT64_C(2) << depth) - 1;
}

MUTATOR_INLINE alab_value join(enum mutator_kind kind, struct mutator *m, size_t slots,
                               struct held left, alab_value right) {
    alab_value node = mutator_new_keeping(kind, m, slots, &right);
    mutator_initialize(kind, node, RIGHT, right);
    mutator_initialize(kind, node, LEFT, mutator_let_go(kind, m, left));
    return node;
}

MUTATOR_FUNCTION(uint64_t, count_nodes, (alab_value tree), (tree)) {
    alab_value left = mutator_get(kind, tree, LEFT);
    if (!left) return 1;
    uint64_t count = 1 + count_nodes(kind, left);
    return count + count_nodes(kind, mutator_get(kind, tree, RIGHT));
}

MUTATOR_FUNCTION(void, free_nodes, (struct mutator * m, alab_value tree, size_t bytes),
                 (m, tree, bytes)) {
    alab_value left = mutator_get(kind, tree, LEFT);
    if (left) {
        free_nodes(kind, m, left, bytes);
        free_nodes(kind, m, mutator_get(kind, tree, RIGHT), bytes);
    }
    mutator_free(kind, m, tree, bytes);
}

/* Small trees are counted a batch at a time, so that counting stays out of the timings. */
struct batch {
    uint64_t trees, nodes_each;
    size_t node_bytes;
};

MUTATOR_INLINE void count_batch(enum mutator_kind kind, struct mutator *m, struct batch batch) {
    uint64_t nodes = batch.trees * batch.nodes_each, bytes = batch.nodes_each * batch.node_bytes;
    mutator_count_born(kind, m, nodes, bytes);
    mutator_count_dead(kind, m, nodes, bytes);
}

MUTATOR_INLINE void drop_tree(enum mutator_kind kind, struct mutator *m, alab_value tree,
                              struct batch *batch) {
    if (mutator_frees(kind)) free_nodes(kind, m, tree, batch->node_bytes);
    if (++batch->trees * batch->nodes_each < MUTATOR_BATCH) return;
    count_batch(kind, m, *batch);
    batch->trees = 0;
}

/* --- binary-trees --- */

struct binary_trees_settings {
    uint64_t depth;
};

MUTATOR_FUNCTION(alab_value, build_pairs, (struct mutator * m, uint64_t depth), (m, depth)) {
    if (depth == 0) return mutator_new(kind, m, PAIR_SLOTS);
    struct held left = mutator_hold(kind, m, build_pairs(kind, m, depth - 1));
    return join(kind, m, PAIR_SLOTS, left, build_pairs(kind, m, depth - 1));
}

MUTATOR_FUNCTION(void, build_and_check, (struct mutator * m, uint64_t depth, uint64_t trees),
                 (m, depth, trees)) {
    struct batch batch = {0, nodes_at(depth), PAIR_SLOTS * sizeof(alab_value)};
    uint64_t nodes = 0;
    for (uint64_t i = 0; i < trees; i++) {
        alab_value tree = build_pairs(kind, m, depth);
        nodes += count_nodes(kind, tree);
        drop_tree(kind, m, tree, &batch);
    }
    if (batch.trees) count_batch(kind, m, batch);
    mutator_expect(m, nodes, trees * batch.nodes_each, "the number of nodes");
}

static void run_binary_trees(struct run *run, const void *raw_settings) {
    uint64_t most = ((const struct binary_trees_settings *)raw_settings)->depth;
    struct mutator m;
    mutator_begin(&m, run);
    build_and_check(m.kind, &m, most + 1, 1);
    struct held kept = mutator_hold(m.kind, &m, build_pairs(m.kind, &m, most));
    mutator_count_born(m.kind, &m, nodes_at(most),
                       nodes_at(most) * PAIR_SLOTS * sizeof(alab_value));
    for (uint64_t depth = LEAST_DEPTH; depth <= most; depth += 2)
        build_and_check(m.kind, &m, depth, UINT64_C(1) << (most - depth + LEAST_DEPTH));
    mutator_expect(&m, count_nodes(m.kind, mutator_read(m.kind, kept)), nodes_at(most),
                   "the size of the long-lived tree");
    mutator_end(&m);
}

static const struct alab_option binary_trees_options[] = {
    {"depth", ALAB_OPTION_COUNT, offsetof(struct binary_trees_settings, depth), "18",
     "of the long-lived tree and the largest short-lived ones", NULL, LEAST_DEPTH, 28},
    {0},
};

const struct workload binary_trees_workload = {
    {"binary-trees", "builds, walks and drops trees of pairs beside a long-lived one",
     binary_trees_options},
    WORKLOAD_TAKES_COLLECTORS,
    run_binary_trees,
};

/* --- GCBench --- */

struct gcbench_settings {
    uint64_t depth, doubles;
};

MUTATOR_FUNCTION(alab_value, build_upward, (struct mutator * m, uint64_t depth), (m, depth)) {
    if (depth == 0) return mutator_new(kind, m, GCBENCH_SLOTS);
    struct held left = mutator_hold(kind, m, build_upward(kind, m, depth - 1));
    return join(kind, m, GCBENCH_SLOTS, left, build_upward(kind, m, depth - 1));
}

/* Stores young nodes in older ones, which is what a write barrier is for. */
MUTATOR_FUNCTION(void, populate, (struct mutator * m, alab_value node, uint64_t depth),
                 (m, node, depth)) {
    if (depth == 0) return;
    alab_value left = mutator_new_keeping(kind, m, GCBENCH_SLOTS, &node);
    mutator_set(kind, m, node, LEFT, left);
    alab_value right = mutator_new_keeping(kind, m, GCBENCH_SLOTS, &node);
    mutator_set(kind, m, node, RIGHT, right);
    struct held later = mutator_hold(kind, m, right);
    populate(kind, m, mutator_get(kind, node, LEFT), depth - 1);
    populate(kind, m, mutator_let_go(kind, m, later), depth - 1);
}

MUTATOR_INLINE alab_value build_downward(enum mutator_kind kind, struct mutator *m,
                                         uint64_t depth) {
    struct held root = mutator_hold(kind, m, mutator_new(kind, m, GCBENCH_SLOTS));
    populate(kind, m, mutator_read(kind, root), depth);
    return mutator_let_go(kind, m, root);
}

enum direction { DOWNWARD, UPWARD };

MUTATOR_FUNCTION(void, build_and_drop,
                 (struct mutator * m, enum direction direction, uint64_t depth, uint64_t trees),
                 (m, direction, depth, trees)) {
    struct batch batch = {0, nodes_at(depth), GCBENCH_SLOTS * sizeof(alab_value)};
    for (uint64_t i = 0; i < trees; i++) {
        alab_value tree =
            direction == UPWARD ? build_upward(kind, m, depth) : build_downward(kind, m, depth);
        drop_tree(kind, m, tree, &batch);
    }
    if (batch.trees) count_batch(kind, m, batch);
}

static struct held keep_doubles(struct mutator *m, uint64_t count) {
    alab_value array = mutator_new_bytes(m->kind, m, count * sizeof(double));
    double *numbers = mutator_contents(m->kind, array);
    for (uint64_t i = 0; i < count / 2; i++) numbers[i] = 1.0 / (double)(i + 1);
    mutator_count_born(m->kind, m, 1, count * sizeof(double));
    return mutator_hold(m->kind, m, array);
}

static void run_gcbench(struct run *run, const void *raw_settings) {
    const struct gcbench_settings *settings = raw_settings;
    uint64_t most = settings->depth, stretch = most + 2;
    struct mutator m;
    mutator_begin(&m, run);
    build_and_drop(m.kind, &m, UPWARD, stretch, 1);
    struct held tree = mutator_hold(m.kind, &m, build_downward(m.kind, &m, most));
    mutator_count_born(m.kind, &m, nodes_at(most),
                       nodes_at(most) * GCBENCH_SLOTS * sizeof(alab_value));
    struct held array = keep_doubles(&m, settings->doubles);
    for (uint64_t depth = LEAST_DEPTH; depth <= most; depth += 2) {
        uint64_t trees = 2 * nodes_at(stretch) / nodes_at(depth);
        build_and_drop(m.kind, &m, DOWNWARD, depth, trees);
        build_and_drop(m.kind, &m, UPWARD, depth, trees);
    }
    mutator_expect(&m, count_nodes(m.kind, mutator_read(m.kind, tree)), nodes_at(most),
                   "the size of the long-lived tree");
    const double *numbers = mutator_contents(m.kind, mutator_read(m.kind, array));
    mutator_expect(&m, (uint64_t)(1 / numbers[1]), 2, "the inverse of the second double");
    mutator_end(&m);
}

static const struct alab_option gcbench_options[] = {
    {"depth", ALAB_OPTION_COUNT, offsetof(struct gcbench_settings, depth), "16",
     "of the long-lived tree and the largest short-lived ones; the first tree is 2 deeper", NULL,
     LEAST_DEPTH, 26},
    {"doubles", ALAB_OPTION_COUNT, offsetof(struct gcbench_settings, doubles), "500k",
     "in the long-lived array, half of which is written", NULL, 4, 1e9},
    {0},
};

const struct workload gcbench_workload = {
    {"gcbench", "builds trees top-down and bottom-up beside a long-lived tree and array",
     gcbench_options},
    WORKLOAD_TAKES_COLLECTORS,
    run_gcbench,
};
