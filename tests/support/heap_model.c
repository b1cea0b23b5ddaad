#include "tests/support/heap_model.h"

#include "allocators/core/hooks.h"
#include "allocators/core/os.h"
#include "tests/support/unit.h"
#include "workloads/support/random.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

enum { SLOTS = 1500, EDGE_BYTES = 48, THREADS = 4, REQUESTORS = 5 };

/* A block's first and last EDGE_BYTES, and a byte in every page between, hold `mark`. */
struct slot {
    void *block;
    size_t size;
    void *pinned_at;    /* null unless it is movable and pinned */
    unsigned requestor; /* from 1; 0 for none */
    unsigned char mark;
    bool is_movable, is_aligned;
    atomic_flag is_busy;
};

struct model {
    struct heap_trial trial;
    struct alab_heap *heap;
    bool moves, may_fail;
    size_t failures;
    struct slot slots[SLOTS];
};

struct alab_heap *heap_open(const char *spec) {
    struct alab_error error;
    struct alab_heap *heap = alab_open(spec, &error);
    if (!heap) fail_msg("%s", error.message);
    require(heap);
    return heap;
}

struct alab_statistics heap_statistics(struct alab_heap *heap) {
    struct alab_statistics statistics;
    alab_get_statistics(heap, &statistics);
    return statistics;
}

double heap_counter(struct alab_heap *heap, const char *name) {
    struct alab_statistics statistics = heap_statistics(heap);
    for (size_t i = 0; i < statistics.counter_count; i++)
        if (strcmp(statistics.counters[i].name, name) == 0) return statistics.counters[i].value;
    fail_msg("there is no counter %s", name);
    return 0;
}

void run_on_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, body, argument) == 0);
    pthread_join(thread, NULL);
}

static size_t next_marked(size_t offset, size_t size) {
    if (offset + 1 < EDGE_BYTES || offset + 1 + EDGE_BYTES >= size) return offset + 1;
    return alab_min(alab_round_up(offset + 1, ALAB_PAGE_BYTES), size - EDGE_BYTES);
}

static void fill(struct slot *slot, unsigned char mark) {
    require((uintptr_t)slot->block % 16 == 0);
    slot->mark = mark;
    for (size_t offset = 0; offset < slot->size; offset = next_marked(offset, slot->size))
        ((unsigned char *)slot->block)[offset] = mark;
}

static void expect_marks(const struct slot *slot, size_t limit) {
    const unsigned char *bytes = slot->block;
    for (size_t at = 0; at < alab_min(slot->size, limit); at = next_marked(at, slot->size))
        require(bytes[at] == slot->mark);
}

/* Sizes of every order of magnitude, mostly small, and clustered so that pages fill. */
static size_t random_size(struct random *random) {
    uint64_t dice = random_below(random, 1000);
    if (dice < 400) return 24 + 200 * (dice % 4);
    unsigned bits = dice < 900 ? 11 : dice < 999 ? 17 : 23;
    return random_below(random, (uint64_t)2 << random_below(random, bits));
}

static bool succeeded(struct model *model, const void *result) {
    if (result) return true;
    require(model->may_fail && errno == ENOMEM);
    model->failures++;
    return false;
}

static struct alab_requestor *open_requestor(struct model *model, unsigned number) {
    return alab_requestor_open(model->heap, (struct alab_requestor_id){number * 1000003});
}

static void *allocate_fixed(struct model *model, struct slot *slot, uint64_t dice) {
    if (dice % 8 == 0) return alab_allocate_zeroed(model->heap, 1, slot->size);
    if (dice % 8 == 1) {
        size_t alignment = (size_t)1 << dice / 8 % 15;
        void *block = alab_allocate_aligned(model->heap, alignment, slot->size);
        require((uintptr_t)block % alignment == 0);
        slot->is_aligned = true;
        return block;
    }
    if (dice % 8 < 5 || !alab_has(model->heap, ALAB_HAS_REQUESTORS))
        return alab_allocate(model->heap, slot->size);
    slot->requestor = 1 + dice / 8 % REQUESTORS;
    struct alab_requestor *requestor = open_requestor(model, slot->requestor);
    return requestor ? alab_allocate_for(model->heap, requestor, slot->size) : NULL;
}

static void allocate_into(struct model *model, struct slot *slot, size_t size, uint64_t dice) {
    slot->size = size;
    slot->requestor = slot->mark = 0;
    slot->pinned_at = NULL;
    slot->is_aligned = false;
    slot->is_movable = model->moves && dice >> 20 & 7;
    if (slot->is_movable)
        alab_allocate_movable(model->heap, size, &slot->block);
    else
        slot->block = allocate_fixed(model, slot, dice);
    if (!succeeded(model, slot->block)) return;
    if (!slot->is_movable && dice % 8 == 0) expect_marks(slot, size);
    require(alab_usable_size(model->heap, slot->block) >= size);
}

static void resize_slot(struct model *model, struct slot *slot, size_t size) {
    void *block = slot->is_movable ? alab_resize_movable(model->heap, &slot->block, size)
                                   : alab_resize(model->heap, slot->block, size);
    if (!succeeded(model, block)) return expect_marks(slot, SIZE_MAX);
    require(!slot->is_movable || slot->block == block);
    slot->block = block;
    if (slot->pinned_at) slot->pinned_at = block;
    expect_marks(slot, size);
    slot->size = size;
}

static void free_slot(struct model *model, struct slot *slot, uint64_t dice) {
    if (slot->is_movable)
        alab_free_movable(model->heap, &slot->block);
    else if (dice % 3 == 0 && !slot->is_aligned)
        alab_free_sized(model->heap, slot->block, slot->size);
    else if (dice % 6 == 1 && alab_has(model->heap, ALAB_HAS_SAFEPOINTS))
        alab_free_at_safepoint(model->heap, slot->block);
    else
        alab_free(model->heap, slot->block);
    slot->block = NULL;
}

static void toggle_pin(struct model *model, struct slot *slot) {
    alab_set_pinned(model->heap, &slot->block, !slot->pinned_at);
    slot->pinned_at = slot->pinned_at ? NULL : slot->block;
    expect_marks(slot, SIZE_MAX);
}

static void use_block(struct model *model, struct slot *slot, size_t size, uint64_t dice,
                      bool is_draining) {
    expect_marks(slot, SIZE_MAX);
    require(!slot->pinned_at || slot->block == slot->pinned_at);
    if (dice % 4 == 0)
        resize_slot(model, slot, 1 + (dice % 8 ? size : slot->size + size % 64));
    else if (is_draining || dice % 4 == 1)
        free_slot(model, slot, dice / 4);
    else if (slot->is_movable && dice % 16 == 2)
        toggle_pin(model, slot);
}

/* While `is_draining`, most empty slots stay empty, so that pages thin out and empty. */
static void step(struct model *model, struct random *random, bool is_draining) {
    struct slot *slot = &model->slots[random_below(random, SLOTS)];
    if (atomic_flag_test_and_set(&slot->is_busy)) return;
    uint64_t dice = random_next(random);
    size_t size = random_size(random);
    if (slot->block)
        use_block(model, slot, size, dice, is_draining);
    else if (!is_draining || dice >> 60 == 0)
        allocate_into(model, slot, size, dice);
    if (slot->block) fill(slot, (unsigned char)(dice >> 32 | 1));
    atomic_flag_clear(&slot->is_busy);
}

static void run_steps(struct model *model, struct random *random, int count, bool is_draining) {
    bool has_joined =
        alab_has(model->heap, ALAB_HAS_SAFEPOINTS) && alab_safepoint_join(model->heap);
    for (int done = 1; done <= count; done++) {
        step(model, random, is_draining);
        if (has_joined && done % 100 == 0) alab_safepoint_pass(model->heap);
    }
    if (has_joined) alab_safepoint_leave(model->heap);
}

static void release_requestor(struct model *model, unsigned number) {
    if (!alab_has(model->heap, ALAB_HAS_REQUESTORS)) return;
    struct alab_requestor *requestor = open_requestor(model, number);
    require(requestor);
    for (struct slot *slot = model->slots; slot < model->slots + SLOTS; slot++) {
        if (!slot->block || slot->requestor != number) continue;
        expect_marks(slot, SIZE_MAX);
        slot->block = NULL;
    }
    alab_release(model->heap, requestor);
}

/* The statistics count more than the model if a checking tool makes usable sizes smaller, or if
 * there is ballast. */
static void check(struct model *model) {
    size_t live_bytes = 0;
    assert_true(model->trial.is_valid(model->heap));
    for (struct slot *slot = model->slots; slot < model->slots + SLOTS; slot++)
        if (slot->block) live_bytes += alab_usable_size(model->heap, slot->block);
    struct alab_statistics statistics = heap_statistics(model->heap);
    bool is_exact = !ALAB_HAS_HOOKS && !model->may_fail;
    assert_in_range(statistics.live_bytes, live_bytes, is_exact ? live_bytes : SIZE_MAX);
    assert_true(statistics.held_bytes >= statistics.live_bytes + statistics.retained_bytes);
}

static struct model *open_model(struct heap_trial trial, bool is_alone) {
    struct model *model = calloc(1, sizeof *model);
    require(model);
    model->trial = trial;
    model->heap = heap_open(trial.spec);
    model->moves = is_alone && alab_has(model->heap, ALAB_HAS_MOVING);
    return model;
}

static void close_model(struct model *model) {
    for (struct slot *slot = model->slots; slot < model->slots + SLOTS; slot++) {
        if (!slot->block) continue;
        expect_marks(slot, SIZE_MAX);
        free_slot(model, slot, 2);
    }
    for (unsigned number = 1; number <= REQUESTORS; number++) release_requestor(model, number);
    alab_trim(model->heap);
    check(model);
    struct alab_statistics statistics = heap_statistics(model->heap);
    if (!model->may_fail) assert_int_equal(statistics.live_bytes, 0);
    if (!model->may_fail && !model->trial.is_greedy) assert_int_equal(statistics.held_bytes, 0);
    alab_close(model->heap);
    free(model);
}

void heap_trial_alone(struct heap_trial trial) {
    struct model *model = open_model(trial, true);
    struct random random = {trial.seed};
    for (unsigned round = 0; round < 8; round++) {
        run_steps(model, &random, 1200, round % 4 == 3);
        check(model);
        release_requestor(model, 1 + round % REQUESTORS);
        if (round % 3 == 2) alab_trim(model->heap);
    }
    close_model(model);
}

/* Takes all the address space that the heap already has, linked through the blocks. */
static void *exhaust(struct alab_heap *heap) {
    void *ballast = NULL;
    for (size_t size = 64 * ALAB_KIB; size >= 64; size /= 32)
        for (void **block; (block = alab_allocate(heap, size)); ballast = block) *block = ballast;
    return ballast;
}

void heap_trial_starved(struct heap_trial trial) {
    struct model *model = open_model(trial, true);
    struct random random = {trial.seed};
    model->may_fail = true;
    for (int round = 0; round < 3; round++) {
        alab_os_fail_after(round);
        void *ballast = exhaust(model->heap);
        run_steps(model, &random, 1500, false);
        alab_os_fail_after(ALAB_OS_NEVER_FAIL);
        check(model);
        while (ballast) {
            void *next = *(void **)ballast;
            alab_free(model->heap, ballast);
            ballast = next;
        }
        size_t failures = model->failures;
        run_steps(model, &random, 500, false);
        assert_int_equal(model->failures, failures);
    }
    assert_true(model->failures > 0);
    close_model(model);
}

struct worker {
    pthread_t thread;
    struct model *model;
    struct random random;
    bool is_draining;
};

static void *work(void *argument) {
    struct worker *worker = argument;
    for (int part = 1; part <= 5; part++) {
        run_steps(worker->model, &worker->random, 300, worker->is_draining);
        if (part % 3 == 0) alab_trim(worker->model->heap);
        heap_statistics(worker->model->heap);
    }
    return NULL;
}

void heap_trial_threaded(struct heap_trial trial) {
    struct model *model = open_model(trial, false);
    struct worker workers[THREADS];
    for (unsigned round = 0; round < 4; round++) {
        for (unsigned index = 0; index < THREADS; index++) {
            struct worker *worker = &workers[index];
            uint64_t seed = trial.seed << 8 | (round * THREADS + index);
            *worker = (struct worker){.model = model, {seed}, round == 2};
            require(pthread_create(&worker->thread, NULL, work, worker) == 0);
        }
        for (int index = 0; index < THREADS; index++) pthread_join(workers[index].thread, NULL);
        check(model);
        release_requestor(model, 1 + round);
    }
    close_model(model);
}
