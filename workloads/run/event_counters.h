/* The kernel's event counters, for this process and the threads that it starts later. */
#ifndef WORKLOADS_RUN_EVENT_COUNTERS_H
#define WORKLOADS_RUN_EVENT_COUNTERS_H

#include "workloads/run/outcome.h"

/* A stopped counter of user-mode events, or -1 with errno set. */
int event_counter_open(struct counted_event event);

#endif
