/* Seeded random calls on a heap, checked against a model that knows each block's contents and
 * requestor. It uses whatever the heap's capabilities allow. */
#ifndef TESTS_SUPPORT_HEAP_MODEL_H
#define TESTS_SUPPORT_HEAP_MODEL_H

#include <alloclab/alloclab.h>

struct heap_trial {
    const char *spec;
    bool (*is_valid)(struct alab_heap *heap);
    bool is_greedy; /* it need not give everything back on trim */
    uint64_t seed;
};

/* One thread. Checks the invariants and the statistics after every round. */
void heap_trial_alone(struct heap_trial trial);
/* Generations of threads that free each other's blocks. */
void heap_trial_threaded(struct heap_trial trial);
/* One thread, while the OS refuses memory now and then. */
void heap_trial_starved(struct heap_trial trial);

/* Each of these fails the test if it cannot deliver. */
struct alab_heap *heap_open(const char *spec);
double heap_counter(struct alab_heap *heap, const char *name);
struct alab_statistics heap_statistics(struct alab_heap *heap);
void run_on_thread(void *(*body)(void *), void *argument);

#endif
