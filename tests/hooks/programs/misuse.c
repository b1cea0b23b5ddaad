/* A program that is wrong on purpose, for valgrind and ASan to catch.
 *
 *     misuse SPEC CASE [SPEC CASE]...      each case gets a new heap, which stays open */
#include <alloclab/alloclab.h>

#include <stdio.h>
#include <string.h>

#define CASE(name) __attribute__((noinline)) static void name(struct alab_heap *heap)

enum { SMALL = 40, LARGE = 300000, LEAKED_SMALL = 72, LEAKED_LARGE = 200000, CROWD = 600 };

static volatile char sink;

static char *filled(void *block, size_t size) {
    return memset(block, 1, size);
}

CASE(read_after_free) {
    char *block = filled(alab_allocate(heap, SMALL), SMALL);
    alab_free(heap, block);
    sink = block[0];
}

CASE(write_after_large_free) {
    volatile char *block = filled(alab_allocate(heap, LARGE), LARGE);
    alab_free(heap, (void *)block);
    block[LARGE / 2] = 2;
}

CASE(read_after_resize) {
    char *block = filled(alab_allocate(heap, SMALL), SMALL);
    void *moved = alab_resize(heap, block, LARGE);
    sink = block[SMALL - 1];
    alab_free(heap, moved);
}

CASE(read_past_the_end) {
    char *block = filled(alab_allocate(heap, 48), 48), *next = alab_allocate(heap, 48);
    sink = block[48];
    alab_free(heap, block);
    alab_free(heap, next);
}

CASE(read_after_release) {
    struct alab_requestor *requestor = alab_requestor_open(heap, (struct alab_requestor_id){7});
    char *block = filled(alab_allocate_for(heap, requestor, SMALL), SMALL);
    alab_release(heap, requestor);
    sink = block[8];
}

CASE(read_after_move) {
    void *owner;
    char *stale = filled(alab_allocate_movable(heap, SMALL, &owner), SMALL);
    alab_compact(heap);
    sink = stale[SMALL - 1];
    alab_free_movable(heap, &owner);
}

CASE(branch_on_unwritten) {
    char *block = alab_allocate(heap, SMALL);
    if (block[SMALL - 1] == 3) puts("three");
    alab_free(heap, block);
}

/* Several, so that some start a span and some do not. */
CASE(leak_small) {
    for (int i = 0; i < 3; i++) filled(alab_allocate(heap, LEAKED_SMALL), LEAKED_SMALL);
}

CASE(leak_large) {
    filled(alab_allocate(heap, LEAKED_LARGE), LEAKED_LARGE);
}

CASE(behave) {
    static char *blocks[CROWD];
    for (size_t i = 0; i < CROWD; i++) {
        size_t size = i % 100 ? 1 + i : LARGE;
        blocks[i] = i % 3 ? alab_allocate_zeroed(heap, 1, size)
                          : filled(alab_allocate_aligned(heap, 64, size), size);
        if (i % 5 == 0) blocks[i] = alab_resize(heap, blocks[i], 2 * size);
        if (blocks[i][size - 1] > 1) puts("wrong contents");
    }
    for (size_t i = 0; i < CROWD; i++) alab_free(heap, blocks[i]);
    if (alab_has(heap, ALAB_HAS_REQUESTORS)) {
        struct alab_requestor *requestor = alab_requestor_open(heap, (struct alab_requestor_id){7});
        for (size_t i = 1; i < CROWD; i++) filled(alab_allocate_for(heap, requestor, i), i);
        alab_release(heap, requestor);
    }
    for (size_t i = 0; i < CROWD && alab_has(heap, ALAB_HAS_MOVING); i++)
        filled(alab_allocate_movable(heap, SMALL, (void **)&blocks[i]), SMALL);
    alab_trim(heap);
    for (size_t i = 0; i < CROWD && alab_has(heap, ALAB_HAS_MOVING); i++) {
        if (blocks[i][SMALL - 1] != 1) puts("wrong contents");
        alab_free_movable(heap, (void **)&blocks[i]);
    }
    memset(blocks, 0, sizeof blocks);
}

/* Leaves sparse survivors, puts larger blocks between them, and frees the survivors. */
CASE(change_sizes) {
    enum { FIRST_SIZE = 400, KEPT_EVERY = 10 };
    static char *blocks[5 * CROWD];
    size_t count = sizeof blocks / sizeof *blocks;
    for (size_t i = 0; i < count; i++)
        blocks[i] = filled(alab_allocate(heap, FIRST_SIZE), FIRST_SIZE);
    for (size_t i = 0; i < count; i++)
        if (i % KEPT_EVERY) alab_free(heap, blocks[i]);
    for (size_t i = 0; i < count; i++)
        if (i % KEPT_EVERY) blocks[i] = filled(alab_allocate(heap, CROWD + i), CROWD + i);
    for (size_t i = 0; i < count; i += KEPT_EVERY) alab_free(heap, blocks[i]);
    memset(blocks, 0, sizeof blocks);
}

CASE(close_with_live_blocks) {
    change_sizes(heap);
    leak_small(heap);
    leak_large(heap);
    alab_close(heap);
}

#define ROW(name)                                                                                  \
    { #name, name }
static const struct {
    const char *name;
    void (*run)(struct alab_heap *heap);
} cases[] = {
    ROW(read_after_free),
    ROW(write_after_large_free),
    ROW(read_after_resize),
    ROW(read_past_the_end),
    ROW(read_after_release),
    ROW(read_after_move),
    ROW(branch_on_unwritten),
    ROW(leak_small),
    ROW(leak_large),
    ROW(behave),
    ROW(close_with_live_blocks),
};

int main(int argc, char **argv) {
    for (int word = 1; word + 1 < argc; word += 2) {
        size_t at = 0, count = sizeof cases / sizeof cases[0];
        while (at < count && strcmp(cases[at].name, argv[word + 1]) != 0) at++;
        struct alab_heap *heap = alab_open(argv[word], NULL);
        if (!heap || at == count) return 2;
        cases[at].run(heap);
    }
    return 0;
}
