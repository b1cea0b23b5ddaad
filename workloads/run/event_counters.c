#include "workloads/run/event_counters.h"

#include "workloads/run/meters.h"

#include <errno.h>
#include <linux/perf_event.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int event_counter_open(struct counted_event event) {
    struct perf_event_attr attributes = {
        .size = sizeof attributes,
        .type = event.type,
        .config = event.config,
        .read_format = PERF_FORMAT_TOTAL_TIME_ENABLED | PERF_FORMAT_TOTAL_TIME_RUNNING,
        .disabled = true,
        .inherit = true,
        .exclude_kernel = true,
        .exclude_hv = true,
    };
    return (int)syscall(SYS_perf_event_open, &attributes, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
}

void event_counters_open(struct run *run) {
    for (int i = 0; i < RUN_CACHE_EVENTS; i++) {
        run->meters->event_fds[i] = event_counter_open(run->method->events[i]);
        if (run->meters->event_fds[i] < 0)
            run_fail(run, "cannot open a hardware counter: %s", strerror(errno));
    }
}

void event_counters_switch(struct run *run, bool on) {
    for (int i = 0; i < RUN_CACHE_EVENTS; i++)
        ioctl(run->meters->event_fds[i], on ? PERF_EVENT_IOC_ENABLE : PERF_EVENT_IOC_DISABLE, 0);
}

void event_counters_read(struct run *run) {
    for (int i = 0; i < RUN_CACHE_EVENTS; i++) {
        struct {
            uint64_t count, enabled_ns, running_ns;
        } reading;
        if (read(run->meters->event_fds[i], &reading, sizeof reading) != sizeof reading)
            run_fail(run, "cannot read a hardware counter: %s", strerror(errno));
        /* Scaling a counter that was shared with another user would be a guess. */
        if ((double)reading.running_ns < 0.99 * (double)reading.enabled_ns)
            run_fail(run, "a hardware counter ran for only part of the time, as something else is "
                          "using the counters; try --cache-source simulated");
        run->outcome->event_counts[i] = reading.count;
    }
}
