/* A one-time signal from one thread to one other. The waiter sleeps in the kernel and never spins,
 * so there may be far more threads than cores. */
#ifndef WORKLOADS_RUN_GATE_H
#define WORKLOADS_RUN_GATE_H

#include <linux/futex.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { GATE_CLOSED, GATE_CLOSED_ON_SLEEPER, GATE_OPEN };

static inline void gate_open(_Atomic uint32_t *gate) {
    if (atomic_exchange_explicit(gate, GATE_OPEN, memory_order_release) == GATE_CLOSED_ON_SLEEPER)
        syscall(SYS_futex, gate, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

static inline void gate_wait(_Atomic uint32_t *gate) {
    while (atomic_load_explicit(gate, memory_order_acquire) != GATE_OPEN) {
        uint32_t closed = GATE_CLOSED;
        atomic_compare_exchange_strong(gate, &closed, GATE_CLOSED_ON_SLEEPER);
        syscall(SYS_futex, gate, FUTEX_WAIT_PRIVATE, GATE_CLOSED_ON_SLEEPER, NULL, NULL, 0);
    }
}

/* Waits, then closes the gate behind the waiter for another use. */
static inline void gate_pass(_Atomic uint32_t *gate) {
    gate_wait(gate);
    atomic_store_explicit(gate, GATE_CLOSED, memory_order_relaxed);
}

#endif
