/* Starts the command and looks after it, from a small process between it and us.
 *
 * The keeper adopts orphans, so it knows when every descendant has gone. And as it sits in our
 * process group, it can tell a Ctrl-C, which the command gets anyway, from a signal to us alone. */
#ifndef HARNESS_RECORD_KEEPER_H
#define HARNESS_RECORD_KEEPER_H

#include "harness/record/record.h"
#include "workloads/trace/record_channel.h"

#include <signal.h>
#include <sys/resource.h>

enum keeper_stage { KEEPER_COMMAND_RUNS, KEEPER_ORPHANS_RUN, KEEPER_ALL_GONE };

/* Shared with the keeper, which rings the channel's doorbell at each new stage. */
struct keeper_report {
    _Atomic int stage; /* enum keeper_stage */
    pid_t command;
    int wait_status; /* of the command, once it has ended */
    int start_error; /* the errno of a failed fork or exec */
};

enum { KEEPER_SIGNALS = 9 };

/* One at a time: it changes the process's signal handlers until keeper_stop. */
struct keeper {
    pid_t pid;
    bool has_ended; /* as of the last keeper_stage; no later stage will come */
    struct keeper_report *report;
    sigset_t old_mask;
    struct sigaction old_actions[KEEPER_SIGNALS];
    struct rlimit old_file_limit;
};

bool keeper_start(struct keeper *keeper, const struct record_options *options,
                  struct channel *channel, bool preloads, struct alab_error *error);
enum keeper_stage keeper_stage(struct keeper *keeper);
/* How many signals have asked us to stop. */
unsigned keeper_interruptions(void);
/* Orphans that still run are left running. */
void keeper_stop(struct keeper *keeper);

#endif
