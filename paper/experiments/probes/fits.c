/* Places a trace's blocks by a sequential fit, and prints the highest address used over the most
 * bytes live. As in Johnstone and Wilson's study, only the policy is judged: there are no headers,
 * rounding counts as live, and holes join at once. A resize is an allocation and then a free.
 *
 * A run is POLICY:SEED. A seed other than 0 shuffles the births; each block keeps its size, and its
 * lifetime in allocations. With POLICY:SEED:free-first a resize frees before it allocates, so that
 * a block can grow where it lies. */
#include "paper/experiments/probes/trace_events.h"
#include "workloads/system/memory.h"
#include "workloads/system/random.h"
#include "workloads/trace/address_map.h"

#include <string.h>

enum { UNIT_BYTES = 16 };
enum policy { BEST_FIT, FIRST_FIT, WORST_FIT };
#define IMMORTAL UINT32_MAX

struct block {
    uint32_t units, lifetime;
    bool ends_in_resize;
};
typedef ARRAY_OF(struct block) block_array;

/* A node of a treap, named by its index; 0 is none. `largest` is the most units in its subtree. */
struct hole {
    uint64_t start, units, largest;
    uint32_t children[2];
};

/* The treap is in order of address for first fit, and else of size and then address, so that the
 * policy's choice is the leftmost hole that is large enough. No two holes touch, and none ends at
 * `top`. Unused nodes are chained from `unused` by their first child. */
struct space {
    enum policy policy;
    ARRAY_OF(struct hole) holes;
    uint32_t root, unused;
    struct address_map by_start, by_end;
    uint64_t top;
};

static bool comes_after(const struct space *space, uint32_t first, uint32_t second) {
    const struct hole *a = &space->holes.items[first], *b = &space->holes.items[second];
    if (space->policy == FIRST_FIT || a->units == b->units) return a->start > b->start;
    return a->units > b->units;
}

static uint64_t larger(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static uint32_t with_child(struct hole *holes, uint32_t node, bool side, uint32_t child) {
    struct hole *hole = &holes[node];
    hole->children[side] = child;
    hole->largest = larger(
        hole->units, larger(holes[hole->children[0]].largest, holes[hole->children[1]].largest));
    return node;
}

static uint32_t inserted(struct space *space, uint32_t tree, uint32_t node) {
    if (!tree) return node;
    struct hole *holes = space->holes.items;
    bool side = comes_after(space, node, tree);
    uint32_t child = inserted(space, holes[tree].children[side], node);
    if (random_mix(child) < random_mix(tree)) return with_child(holes, tree, side, child);
    with_child(holes, tree, side, holes[child].children[!side]);
    return with_child(holes, child, !side, tree);
}

static uint32_t joined(struct hole *holes, uint32_t left, uint32_t right) {
    if (!left || !right) return left | right;
    if (random_mix(left) > random_mix(right))
        return with_child(holes, left, true, joined(holes, holes[left].children[1], right));
    return with_child(holes, right, false, joined(holes, left, holes[right].children[0]));
}

static uint32_t removed(struct space *space, uint32_t tree, uint32_t node) {
    struct hole *holes = space->holes.items;
    if (tree == node) return joined(holes, holes[node].children[0], holes[node].children[1]);
    bool side = comes_after(space, node, tree);
    return with_child(holes, tree, side, removed(space, holes[tree].children[side], node));
}

static void add_hole(struct space *space, uint64_t start, uint64_t units) {
    if (!space->unused) {
        space->unused = (uint32_t)space->holes.count;
        array_push(&space->holes, (struct hole){0});
    }
    uint32_t node = space->unused;
    space->unused = space->holes.items[node].children[0];
    space->holes.items[node] = (struct hole){start, units, units};
    space->root = inserted(space, space->root, node);
    address_map_insert(&space->by_start, start, node);
    address_map_insert(&space->by_end, start + units, node);
}

/* ADDRESS_MAP_NONE gives a hole of no units. */
static struct hole take_hole(struct space *space, uint32_t node) {
    if (node == ADDRESS_MAP_NONE) return (struct hole){0};
    struct hole hole = space->holes.items[node];
    space->root = removed(space, space->root, node);
    address_map_remove(&space->by_start, hole.start);
    address_map_remove(&space->by_end, hole.start + hole.units);
    space->holes.items[node].children[0] = space->unused;
    space->unused = node;
    return hole;
}

static uint32_t leftmost_with(const struct hole *holes, uint32_t node, uint64_t units) {
    for (;;) {
        bool is_on_left = holes[holes[node].children[0]].largest >= units;
        if (!is_on_left && holes[node].units >= units) return node;
        node = holes[node].children[!is_on_left];
    }
}

static uint64_t place(struct space *space, uint64_t units) {
    uint64_t largest = space->holes.items[space->root].largest;
    if (largest < units) return (space->top += units) - units;
    uint64_t wanted = space->policy == WORST_FIT ? largest : units;
    struct hole hole = take_hole(space, leftmost_with(space->holes.items, space->root, wanted));
    if (hole.units > units) add_hole(space, hole.start + units, hole.units - units);
    return hole.start;
}

static void release(struct space *space, uint64_t start, uint64_t end) {
    start -= take_hole(space, address_map_find(&space->by_end, start)).units;
    end += take_hole(space, address_map_find(&space->by_start, end)).units;
    if (end == space->top)
        space->top = start;
    else
        add_hole(space, start, end - start);
}

/* For each birth: where that block lies, and the list of those that die just before. The lists
 * hold births counted from 1. */
struct moment {
    uint64_t start;
    uint32_t first_dying, next_dying;
};

static double footprint_ratio(const struct block *blocks, size_t count, enum policy policy) {
    struct space space = {policy};
    array_push(&space.holes, (struct hole){0});
    struct moment *moments = memory_zeroed(count, sizeof *moments);
    uint64_t live = 0, peak_live = 0, peak_top = 0;
    for (uint32_t birth = 0; birth < count; birth++) {
        for (uint32_t i = moments[birth].first_dying; i; i = moments[i - 1].next_dying) {
            release(&space, moments[i - 1].start, moments[i - 1].start + blocks[i - 1].units);
            live -= blocks[i - 1].units;
        }
        moments[birth].start = place(&space, blocks[birth].units);
        live += blocks[birth].units;
        peak_live = larger(peak_live, live);
        peak_top = larger(peak_top, space.top);
        size_t death = (size_t)birth + blocks[birth].lifetime;
        if (death >= count) continue;
        moments[birth].next_dying = moments[death].first_dying;
        moments[death].first_dying = birth + 1;
    }
    free(moments);
    free(space.holes.items);
    address_map_destroy(&space.by_start);
    address_map_destroy(&space.by_end);
    return (double)peak_top / (double)peak_live;
}

struct history {
    block_array blocks;
    ARRAY_OF(uint32_t) births; /* by the trace's ID */
};

static void note_event(const struct trace_event *event, void *context) {
    if (!trace_event_is_operation(event)) return;
    struct history *history = context;
    array_reserve(&history->births, (size_t)event->block + 1);
    block_array *blocks = &history->blocks;
    uint32_t *birth = &history->births.items[event->block];
    uint32_t earlier = *birth;
    if (event->kind != TRACE_FREE) {
        uint64_t units = (larger(event->size, 1) - 1) / UNIT_BYTES + 1;
        probe_require(units <= UINT32_MAX && blocks->count < IMMORTAL - 1,
                      "the trace is too large");
        *birth = (uint32_t)blocks->count;
        array_push(blocks, (struct block){(uint32_t)units, IMMORTAL});
    }
    if (trace_event_allocates(event) || earlier >= blocks->count) return;
    blocks->items[earlier].lifetime = (uint32_t)blocks->count - earlier;
    blocks->items[earlier].ends_in_resize = event->kind == TRACE_RESIZE;
}

static block_array read_blocks(const char *path) {
    struct history history = {0};
    probe_each_event(path, note_event, &history);
    free(history.births.items);
    probe_require(history.blocks.count > 0, "the trace allocates nothing");
    return history.blocks;
}

static struct block *in_order(const block_array *blocks, uint64_t seed) {
    struct block *order = memory_zeroed(blocks->count, sizeof *order);
    struct random random = {seed};
    for (size_t i = 0; i < blocks->count; i++) {
        size_t other = seed ? random_below(&random, i + 1) : i;
        order[i] = order[other];
        order[other] = blocks->items[i];
    }
    return order;
}

static enum policy policy_of(const char *run) {
    if (strncmp(run, "best:", 5) == 0) return BEST_FIT;
    if (strncmp(run, "first:", 6) == 0) return FIRST_FIT;
    probe_require(strncmp(run, "worst:", 6) == 0, "a run is best:SEED, first:SEED or worst:SEED");
    return WORST_FIT;
}

int main(int argc, char **argv) {
    probe_require(argc > 2, "usage: fits TRACE POLICY:SEED...");
    block_array blocks = read_blocks(argv[1]);
    for (int i = 2; i < argc; i++) {
        enum policy policy = policy_of(argv[i]);
        struct block *order = in_order(&blocks, strtoull(strchr(argv[i], ':') + 1, NULL, 10));
        if (strstr(argv[i], ":free-first"))
            for (size_t at = 0; at < blocks.count; at++)
                order[at].lifetime -= order[at].ends_in_resize;
        printf("%.9f\n", footprint_ratio(order, blocks.count, policy));
        free(order);
    }
    free(blocks.items);
    return 0;
}
