#include "harness/record/keeper.h"

#include "workloads/support/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SAME_SIGNAL_NS = 200000000 }; /* two sightings this close are one signal to the group */

/* The first six are passed on to the command. A closed stderr or a limit on file size must not
 * end the recording, and we must be able to wait for the keeper. */
static const int SIGNALS[KEEPER_SIGNALS] = {SIGINT,  SIGQUIT, SIGTERM, SIGHUP, SIGUSR1,
                                            SIGUSR2, SIGPIPE, SIGXFSZ, SIGCHLD};

static volatile sig_atomic_t relay_pid, interruptions;

static void relay(int number) {
    int saved_errno = errno;
    if (number != SIGUSR1 && number != SIGUSR2) interruptions++;
    if (relay_pid > 0) sigqueue(relay_pid, SIGRTMIN, (union sigval){.sival_int = number});
    errno = saved_errno;
}

static void take_signals(struct keeper *keeper) {
    for (size_t i = 0; i < KEEPER_SIGNALS; i++) {
        int number = SIGNALS[i];
        sigaction(number, NULL, &keeper->old_actions[i]);
        struct sigaction action = {.sa_handler = relay, .sa_flags = SA_RESTART};
        if (number == SIGCHLD)
            action.sa_handler = SIG_DFL;
        else if (number == SIGPIPE || number == SIGXFSZ ||
                 keeper->old_actions[i].sa_handler == SIG_IGN)
            action.sa_handler = SIG_IGN;
        sigaction(number, &action, NULL);
    }
}

static void restore_signals(const struct keeper *keeper) {
    for (size_t i = 0; i < KEEPER_SIGNALS; i++)
        sigaction(SIGNALS[i], &keeper->old_actions[i], NULL);
    sigprocmask(SIG_SETMASK, &keeper->old_mask, NULL);
}

static void put_in_front(const char *variable, const char *value) {
    const char *old = getenv(variable);
    char *both = old && *old ? text_format("%s:%s", value, old) : text_copy(value);
    setenv(variable, both, true);
    free(both);
}

static _Noreturn void become_command(const struct keeper *keeper,
                                     const struct record_options *options, struct channel *channel,
                                     bool preloads) {
    if (preloads) {
        put_in_front("LD_PRELOAD", channel->library);
        putenv(channel->variable);
    }
    if (options->output_descriptor) dup2(options->output_descriptor, STDOUT_FILENO);
    restore_signals(keeper);
    execvp(options->command[0], options->command);
    keeper->report->start_error = errno;
    _exit(EXIT_FAILURE);
}

static enum keeper_stage reap(struct keeper_report *report, pid_t command) {
    enum keeper_stage stage = report->stage;
    int status;
    pid_t ended;
    while ((ended = waitpid(-1, &status, WNOHANG | __WALL)) > 0) {
        if (ended != command || stage != KEEPER_COMMAND_RUNS) continue;
        report->wait_status = status;
        stage = KEEPER_ORPHANS_RUN;
    }
    return ended < 0 ? KEEPER_ALL_GONE : stage;
}

/* A signal that reached the keeper too went to the whole group, and so to the command. A request to
 * terminate is passed on regardless: it may have been sent to every process of our name. */
static bool needs_passing_on(int number, uint64_t seen_ns, pid_t command) {
    return number == SIGTERM || clock_now_ns() - seen_ns > SAME_SIGNAL_NS ||
           getpgid(command) != getpgrp();
}

/* Runs with every signal blocked. */
static void keep(struct keeper_report *report, struct channel *channel, pid_t command) {
    uint64_t seen_ns[NSIG] = {0};
    sigset_t all;
    sigfillset(&all);
    while (report->stage != KEEPER_ALL_GONE) {
        siginfo_t received;
        int number = sigwaitinfo(&all, &received);
        if (number == SIGCHLD) {
            report->stage = reap(report, command);
            channel_ring_doorbell(channel);
        } else if (number == SIGRTMIN && report->stage == KEEPER_COMMAND_RUNS) {
            int relayed = received.si_value.sival_int;
            if (relayed > 0 && relayed < NSIG &&
                needs_passing_on(relayed, seen_ns[relayed], command))
                kill(command, relayed);
        } else if (number > 0) {
            seen_ns[number] = clock_now_ns();
        }
    }
}

static _Noreturn void become_keeper(const struct keeper *keeper,
                                    const struct record_options *options, struct channel *channel,
                                    bool preloads) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    prctl(PR_SET_NAME, "record-keeper");
    pid_t command = fork();
    if (command == 0) become_command(keeper, options, channel, preloads);
    if (command > 0) {
        keeper->report->command = command;
        keep(keeper->report, channel, command);
    } else {
        keeper->report->start_error = errno;
    }
    keeper->report->stage = KEEPER_ALL_GONE;
    channel_ring_doorbell(channel);
    _exit(EXIT_SUCCESS);
}

bool keeper_start(struct keeper *keeper, const struct record_options *options,
                  struct channel *channel, bool preloads, struct alab_error *error) {
    keeper->report = mmap(NULL, sizeof *keeper->report, PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (keeper->report == MAP_FAILED) return alab_fail(error, "out of memory");
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &keeper->old_mask);
    take_signals(keeper);
    getrlimit(RLIMIT_NOFILE, &keeper->old_file_limit);
    interruptions = 0;
    relay_pid = keeper->pid = fork();
    if (keeper->pid == 0) become_keeper(keeper, options, channel, preloads);
    if (keeper->pid < 0) {
        alab_error_set(error, ALAB_ERROR_FAILURE, "cannot start a process: %s", strerror(errno));
        keeper_stop(keeper);
        return false;
    }
    sigprocmask(SIG_SETMASK, &keeper->old_mask, NULL);
    /* Each running image has a file open. */
    rlim_t most = keeper->old_file_limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){most, most});
    return true;
}

enum keeper_stage keeper_stage(struct keeper *keeper) {
    struct keeper_report *report = keeper->report;
    siginfo_t ended = {0};
    waitid(P_PID, keeper->pid, &ended, WEXITED | WNOHANG | WNOWAIT);
    if (ended.si_pid && report->stage == KEEPER_COMMAND_RUNS) { /* the keeper itself was killed */
        report->wait_status = W_EXITCODE(0, SIGKILL);
        report->stage = KEEPER_ORPHANS_RUN;
    }
    keeper->has_ended = ended.si_pid;
    return report->stage;
}

unsigned keeper_interruptions(void) {
    return interruptions;
}

void keeper_stop(struct keeper *keeper) {
    relay_pid = 0;
    if (keeper->pid > 0) {
        kill(keeper->pid, SIGKILL);
        waitpid(keeper->pid, NULL, 0);
    }
    setrlimit(RLIMIT_NOFILE, &keeper->old_file_limit);
    restore_signals(keeper);
    munmap(keeper->report, sizeof *keeper->report);
}
