/* Follows a replay plan in the worker. */
#ifndef WORKLOADS_TRACE_REPLAY_REPLAY_H
#define WORKLOADS_TRACE_REPLAY_REPLAY_H

#include "workloads/run/run.h"

/* The plan is the run's input. With `may_move`, a moving heap gets owner slots, and every heap
 * goes through the general loop that this needs, so that none has a cheaper one. */
void replay_run(struct run *run, bool may_move);

#endif
