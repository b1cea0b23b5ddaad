/* Checks of requestors, safepoints and moving. */
#include "harness/check/blocks.h"
#include "harness/check/footprint.h"

enum { IDS = 6, BLOCKS = 128, MOVABLE_BLOCKS = 2048, MOVING_ROUNDS = 4, PIN_STRIDE = 37 };

/* --- Requestors --- */

static struct alab_requestor *open_id(struct alab_heap *heap, uint64_t id) {
    struct alab_requestor *requestor = alab_requestor_open(heap, (struct alab_requestor_id){id});
    EXPECT(requestor, "opening requestor %zu gave null", (size_t)id);
    return requestor;
}

struct client {
    struct alab_heap *heap;
    uint64_t id;
    struct block blocks[BLOCKS];
};

static void *allocate_for_client(void *argument) {
    struct client *client = argument;
    struct alab_requestor *requestor = open_id(client->heap, client->id);
    struct random random = {client->id};
    for (size_t i = 0; i < BLOCKS; i++) {
        size_t size = i ? size_draw(&random) : 100 * KIB;
        client->blocks[i] = block_adopt(alab_allocate_for(client->heap, requestor, size), size);
    }
    EXPECT(open_id(client->heap, client->id) == requestor, "one ID gave one thread two handles");
    return NULL;
}

static void *add_round_for_client(void *argument) {
    struct client *client = argument;
    struct alab_requestor *requestor = open_id(client->heap, client->id);
    for (size_t i = 0; i < FOOTPRINT_ROUND_BLOCKS; i++)
        footprint_add(alab_allocate_for(client->heap, requestor, FOOTPRINT_BLOCK_BYTES),
                      FOOTPRINT_BLOCK_BYTES);
    return NULL;
}

static void release_client(const struct client *client) {
    alab_release(client->heap, open_id(client->heap, client->id));
}

static void *free_some_singly(void *argument) {
    struct client *client = argument;
    for (size_t i = 1; i < BLOCKS; i += 5) block_free(client->heap, &client->blocks[i]);
    return NULL;
}

void check_requestors(struct alab_heap *heap) {
    static const uint64_t ids[IDS] = {0, 1, 2, 1 << 16, ((uint64_t)1 << 32) + 1, UINT64_MAX};
    struct client clients[IDS];
    struct block plain[BLOCKS];
    for (size_t i = 0; i < IDS; i++) {
        clients[i] = (struct client){heap, ids[i]};
        allocate_for_client(&clients[i]);
    }
    blocks_new(heap, plain, BLOCKS, 19);
    free_some_singly(&clients[0]);
    thread_run(free_some_singly, &clients[1]);
    if (!is_foreign(heap)) block_resize(heap, &clients[2].blocks[1], 3000);
    for (size_t i = 0; i < IDS; i++) {
        blocks_verify(clients[i].blocks, BLOCKS, "when another ID was released");
        release_client(&clients[i]);
        churn(heap, i, 200);
    }
    blocks_verify(plain, BLOCKS, "when an ID that did not hold it was released");
    blocks_free(heap, plain, BLOCKS);
    footprint_start();
    for (size_t round = 0; round < scaled(FOOTPRINT_ROUNDS); round++) {
        add_round_for_client(&clients[0]);
        release_client(&clients[0]);
    }
    alab_trim(heap); /* released memory may wait in a pool */
    footprint_expect_small("each batch's ID was released");
}

void check_shared_requestors(struct alab_heap *heap) {
    struct client sharers[IDS], other = {heap, 8};
    pthread_t threads[IDS];
    allocate_for_client(&other);
    for (size_t i = 0; i < IDS; i++) {
        sharers[i] = (struct client){heap, 7};
        threads[i] = thread_start(allocate_for_client, &sharers[i]);
    }
    for (size_t i = 0; i < IDS; i++) pthread_join(threads[i], NULL);
    for (size_t i = 0; i < IDS; i++)
        blocks_verify(sharers[i].blocks, BLOCKS, "as threads shared its ID");
    release_client(&sharers[0]);
    footprint_start();
    for (size_t round = 0; round < scaled(FOOTPRINT_ROUNDS); round++) {
        thread_run(add_round_for_client, &sharers[0]);
        release_client(&sharers[0]);
    }
    alab_trim(heap);
    footprint_expect_small("another thread released each batch's ID");
    blocks_verify(other.blocks, BLOCKS, "when another ID was released");
    release_client(&other);
}

/* --- Safepoints --- */

struct reader {
    struct alab_heap *heap;
    pthread_barrier_t turn;
    struct block blocks[BLOCKS];
};

/* Exits without leaving, which must have the same effect. */
static void *read_late(void *argument) {
    struct reader *reader = argument;
    EXPECT(alab_safepoint_join(reader->heap), "joining the safepoints failed");
    alab_safepoint_pass(reader->heap); /* too early to count */
    pthread_barrier_wait(&reader->turn);
    pthread_barrier_wait(&reader->turn);
    blocks_verify(reader->blocks, BLOCKS, "before every thread had passed a safepoint");
    return NULL;
}

void check_safepoints(struct alab_heap *heap) {
    struct reader reader = {heap};
    pthread_barrier_init(&reader.turn, NULL, 2);
    EXPECT(alab_safepoint_join(heap), "joining the safepoints failed");
    blocks_new(heap, reader.blocks, BLOCKS, 20);
    pthread_t thread = thread_start(read_late, &reader);
    pthread_barrier_wait(&reader.turn);
    for (size_t i = 0; i < BLOCKS; i++) alab_free_at_safepoint(heap, reader.blocks[i].start);
    check_step("deferred blocks were waiting for a thread that had not passed a safepoint");
    for (int round = 0; round < 4; round++) {
        struct block same_sizes[BLOCKS];
        alab_safepoint_pass(heap);
        blocks_new(heap, same_sizes, BLOCKS, 20);
        blocks_free(heap, same_sizes, BLOCKS);
        alab_trim(heap);
    }
    pthread_barrier_wait(&reader.turn);
    pthread_join(thread, NULL);
    pthread_barrier_destroy(&reader.turn);

    check_step("deferring frees and passing safepoints on one thread");
    footprint_start();
    for (size_t round = 0; round < scaled(FOOTPRINT_ROUNDS); round++) {
        for (size_t i = 0; i < FOOTPRINT_ROUND_BLOCKS; i++)
            alab_free_at_safepoint(heap, footprint_add(alab_allocate(heap, FOOTPRINT_BLOCK_BYTES),
                                                       FOOTPRINT_BLOCK_BYTES));
        alab_safepoint_pass(heap);
    }
    footprint_expect_small("each batch was deferred and a safepoint passed");
    alab_safepoint_leave(heap);
}

/* --- Moving. A block's `start` is its owner slot. --- */

static void movable_new(struct alab_heap *heap, struct block *block, size_t size) {
    void *start = alab_allocate_movable(heap, size, &block->start);
    EXPECT(start == block->start, "a new movable block is not in its owner slot");
    EXPECT((uintptr_t)start % 16 == 0, "the movable block %p is not aligned to 16", start);
    *block = block_adopt(start, size);
}

static void movable_free(struct alab_heap *heap, struct block *block) {
    block_verify(block, "while it was movable");
    if (block->start) alab_free_movable(heap, &block->start);
    EXPECT(!block->start, "freeing a movable block did not clear its owner slot");
    block->size = 0;
}

/* Fills the gaps, leaves a quarter of the blocks, and has the heap move those. */
static void shake(struct alab_heap *heap, struct block *blocks, struct random *random) {
    for (size_t i = 0; i < MOVABLE_BLOCKS; i++)
        if (!blocks[i].start) movable_new(heap, &blocks[i], size_draw(random));
    for (size_t i = 0; i < MOVABLE_BLOCKS; i++)
        if (i % PIN_STRIDE && random_below(random, 4)) movable_free(heap, &blocks[i]);
    check_step("compacting, or reading blocks through their owner slots after that");
    alab_compact(heap);
    if (random_below(random, 2)) alab_trim(heap);
    blocks_verify(blocks, MOVABLE_BLOCKS, "when blocks were moved");
}

void check_moving(struct alab_heap *heap) {
    static struct block blocks[MOVABLE_BLOCKS];
    struct block fixed[BLOCKS];
    struct random random = {21};
    blocks_new(heap, fixed, BLOCKS, 22);
    for (size_t round = 0; round < scaled(MOVING_ROUNDS); round++) {
        shake(heap, blocks, &random);
        for (struct block *block = blocks; block < blocks + MOVABLE_BLOCKS; block += PIN_STRIDE) {
            size_t size = size_draw(&random);
            void *start = alab_resize_movable(heap, &block->start, size);
            EXPECT(!start || start == block->start, "a resized block is not in its owner slot");
            block_follow_resize(block, start, size);
        }
    }
    EXPECT(!alab_resize_movable(heap, &blocks[0].start, SIZE_MAX - 8) && blocks[0].start,
           "an impossible resize did not give null and keep the block");
    for (size_t i = 0; i < MOVABLE_BLOCKS; i++) movable_free(heap, &blocks[i]);
    blocks_free(heap, fixed, BLOCKS);
}

void check_pinning(struct alab_heap *heap) {
    static struct block blocks[MOVABLE_BLOCKS];
    static void *places[MOVABLE_BLOCKS];
    struct random random = {23};
    for (size_t i = 0; i < MOVABLE_BLOCKS; i++) {
        movable_new(heap, &blocks[i], size_draw(&random));
        if (i % PIN_STRIDE == 0) alab_set_pinned(heap, &blocks[i].start, true);
        places[i] = blocks[i].start;
    }
    for (size_t round = 0; round < scaled(MOVING_ROUNDS); round++) {
        shake(heap, blocks, &random);
        for (size_t i = 0; i < MOVABLE_BLOCKS; i += PIN_STRIDE)
            EXPECT(blocks[i].start == places[i], "a pinned block moved from %p to %p", places[i],
                   blocks[i].start);
    }
    for (size_t i = 0; i < MOVABLE_BLOCKS; i += 2 * PIN_STRIDE)
        alab_set_pinned(heap, &blocks[i].start, false);
    shake(heap, blocks, &random);
    for (size_t i = 0; i < MOVABLE_BLOCKS; i++) movable_free(heap, &blocks[i]);
}
