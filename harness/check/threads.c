/* Checks with several threads and processes. */
#include "harness/check/blocks.h"
#include "harness/check/footprint.h"

#include <errno.h>
#include <limits.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { TRADERS = 4, STALLS = 256, TRADES = 2000, LEGACY_BLOCKS = 32, GENERATIONS = 8 };
enum { FORKS = 16, BYSTANDERS = 2, BYSTANDER_BLOCKS = 300 };

/* --- Freeing across threads --- */

struct market {
    struct alab_heap *heap;
    pthread_barrier_t opening;
    _Atomic uint64_t seeds_given;
    struct {
        pthread_mutex_t lock;
        struct block block;
    } stalls[STALLS];
};

/* The locks guard only the swaps, so the calls on the heap run at the same time. */
static void *trade(void *argument) {
    struct market *market = argument;
    struct random random = {++market->seeds_given};
    pthread_barrier_wait(&market->opening);
    for (size_t step = 0; step < scaled(TRADES); step++) {
        struct block mine = block_new(market->heap, size_draw(&random));
        size_t at = random_below(&random, STALLS);
        pthread_mutex_lock(&market->stalls[at].lock);
        struct block theirs = market->stalls[at].block;
        market->stalls[at].block = mine;
        pthread_mutex_unlock(&market->stalls[at].lock);
        if (step % 8 == 0) block_resize(market->heap, &theirs, size_draw(&random));
        block_free(market->heap, &theirs);
    }
    return NULL;
}

struct batch {
    struct alab_heap *heap;
    void *blocks[FOOTPRINT_ROUND_BLOCKS];
};

static void *allocate_batch(void *argument) {
    struct batch *batch = argument;
    for (size_t i = 0; i < FOOTPRINT_ROUND_BLOCKS; i++)
        batch->blocks[i] =
            footprint_add(alab_allocate(batch->heap, FOOTPRINT_BLOCK_BYTES), FOOTPRINT_BLOCK_BYTES);
    return NULL;
}

static void *free_batch(void *argument) {
    struct batch *batch = argument;
    for (size_t i = 0; i < FOOTPRINT_ROUND_BLOCKS; i++) alab_free(batch->heap, batch->blocks[i]);
    return NULL;
}

void check_cross_thread(struct alab_heap *heap) {
    struct market market = {heap};
    pthread_t traders[TRADERS];
    pthread_barrier_init(&market.opening, NULL, TRADERS);
    for (size_t i = 0; i < STALLS; i++) pthread_mutex_init(&market.stalls[i].lock, NULL);
    check_step("threads were freeing each other's blocks");
    for (size_t i = 0; i < TRADERS; i++) traders[i] = thread_start(trade, &market);
    for (size_t i = 0; i < TRADERS; i++) pthread_join(traders[i], NULL);
    for (size_t i = 0; i < STALLS; i++) block_free(heap, &market.stalls[i].block);
    pthread_barrier_destroy(&market.opening);

    struct batch batch = {heap};
    footprint_start();
    for (size_t round = 0; round < scaled(FOOTPRINT_ROUNDS); round++) {
        allocate_batch(&batch);
        thread_run(free_batch, &batch);
    }
    footprint_expect_small("other threads freed each batch");
}

/* --- Thread exit --- */

struct legacy {
    struct alab_heap *heap;
    pthread_key_t key;
    int destructor_rounds;
    struct block blocks[LEGACY_BLOCKS], last_block;
};

/* Asks to run again, so that it also runs after the allocator's own destructor. The last round is
 * left alone, since sanitizers end the thread in it. */
static void destruct(void *argument) {
    struct legacy *legacy = argument;
    block_free(legacy->heap, &legacy->last_block);
    churn(legacy->heap, 12, 20);
    legacy->last_block = block_new(legacy->heap, 200);
    if (++legacy->destructor_rounds < PTHREAD_DESTRUCTOR_ITERATIONS - 1)
        pthread_setspecific(legacy->key, legacy);
}

static void *bequeath(void *argument) {
    struct legacy *legacy = argument;
    blocks_new(legacy->heap, legacy->blocks, LEGACY_BLOCKS, (uint64_t)legacy->key + 13);
    pthread_setspecific(legacy->key, legacy);
    return NULL;
}

static void *allocate_and_free_batch(void *batch) {
    allocate_batch(batch);
    return free_batch(batch);
}

void check_thread_exit(struct alab_heap *heap) {
    struct legacy legacies[GENERATIONS];
    pthread_key_t key;
    if (pthread_key_create(&key, destruct) != 0) check_skip("cannot create a thread key");
    check_step("threads were exiting, with destructors that allocate");
    for (size_t i = 0; i < GENERATIONS; i++) {
        legacies[i] = (struct legacy){heap, key};
        thread_run(bequeath, &legacies[i]);
    }
    pthread_key_delete(key);
    check_step("using the blocks of threads that have exited");
    churn(heap, 14, 500);
    for (size_t i = 0; i < GENERATIONS; i++) {
        blocks_verify(legacies[i].blocks, LEGACY_BLOCKS, "after its thread exited");
        block_resize(heap, &legacies[i].last_block, 5000);
        block_free(heap, &legacies[i].last_block);
        blocks_free(heap, legacies[i].blocks, LEGACY_BLOCKS);
    }
    struct batch batch = {heap};
    footprint_start();
    for (size_t round = 0; round < scaled(FOOTPRINT_ROUNDS); round++)
        thread_run(allocate_and_free_batch, &batch);
    footprint_expect_small("each thread freed its blocks and exited");
}

/* --- Fork --- */

struct bystander {
    struct alab_heap *heap;
    struct block blocks[LEGACY_BLOCKS]; /* constant once `is_busy` has been set */
    sem_t start;                        /* posted before each fork */
    _Atomic bool is_busy;               /* set by the bystander, and cleared after the fork */
};

/* Writes nothing, so as to spend its time inside the allocator, holding its locks. */
static void *keep_allocating(void *argument) {
    struct bystander *self = argument;
    struct random random = {15};
    blocks_new(self->heap, self->blocks, LEGACY_BLOCKS, 16);
    for (size_t round = 0; round < scaled(FORKS); round++) {
        sem_wait(&self->start);
        for (self->is_busy = true; self->is_busy;) {
            void *blocks[BYSTANDER_BLOCKS];
            for (size_t i = 0; i < BYSTANDER_BLOCKS; i++)
                blocks[i] = alab_allocate(self->heap, size_draw(&random));
            for (size_t i = 0; i < BYSTANDER_BLOCKS; i++) alab_free(self->heap, blocks[i]);
        }
    }
    return NULL;
}

static pid_t fork_beside(struct bystander *bystanders) {
    for (size_t i = 0; i < BYSTANDERS; i++) sem_post(&bystanders[i].start);
    for (size_t i = 0; i < BYSTANDERS; i++)
        while (!bystanders[i].is_busy) usleep(50);
    pid_t child = fork();
    for (size_t i = 0; i < BYSTANDERS; i++) bystanders[i].is_busy = false;
    return child;
}

static void live_as_child(struct alab_heap *heap, struct bystander *bystanders, struct block *own) {
    blocks_verify(own, LEGACY_BLOCKS, "in the child of a fork");
    for (size_t i = 0; i < BYSTANDERS; i++) blocks_free(heap, bystanders[i].blocks, LEGACY_BLOCKS);
    for (size_t i = 0; i < LEGACY_BLOCKS; i++) block_adopt(own[i].start, own[i].size);
    churn(heap, 17, 200);
    _exit(0);
}

static void expect_clean_exit(pid_t child) {
    int status;
    if (child < 0 || waitpid(child, &status, 0) != child)
        check_skip("cannot fork and wait: %s", strerror(errno));
    EXPECT(!WIFSIGNALED(status), "the child of a fork crashed with signal %d (%s)",
           WTERMSIG(status), strsignal(WTERMSIG(status)));
    EXPECT(status == 0, "the child of a fork exited with status %d", WEXITSTATUS(status));
}

void check_fork(struct alab_heap *heap) {
    struct bystander bystanders[BYSTANDERS] = {{heap}, {heap}};
    pthread_t threads[BYSTANDERS];
    struct block own[LEGACY_BLOCKS];
    blocks_new(heap, own, LEGACY_BLOCKS, 18);
    for (size_t i = 0; i < BYSTANDERS; i++) {
        sem_init(&bystanders[i].start, 0, 0);
        threads[i] = thread_start(keep_allocating, &bystanders[i]);
    }
    for (size_t round = 0; round < scaled(FORKS); round++) {
        check_step("forking beside threads that allocate");
        pid_t child = fork_beside(bystanders);
        if (child == 0) live_as_child(heap, bystanders, own);
        check_step("the child of a fork was allocating; a lock may have been held at the fork");
        expect_clean_exit(child);
        blocks_verify(own, LEGACY_BLOCKS, "in the parent, when its child wrote to it");
    }
    check_step("the parent was allocating after a fork");
    for (size_t i = 0; i < BYSTANDERS; i++) {
        pthread_join(threads[i], NULL);
        blocks_free(heap, bystanders[i].blocks, LEGACY_BLOCKS);
    }
    blocks_free(heap, own, LEGACY_BLOCKS);
}
