#include "harness/live/session.h"

#include "harness/process/child.h"
#include "harness/process/interrupt.h"
#include "harness/text/terminal.h"
#include "workloads/system/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define SECOND_NS UINT64_C(1000000000)
#define NAP_NS (SECOND_NS / 200)
#define START_NAP_NS (SECOND_NS / 5000)
#define READY_INTERVAL_NS (SECOND_NS / 50)
#define STRAGGLER_NS SECOND_NS /* how long orphans may outlive a command, or a load its server */
#define STOP_GRACE_NS (10 * SECOND_NS)
#define HURRIED_GRACE_NS (2 * SECOND_NS)
#define READY_PATIENCE_NS (10 * SECOND_NS) /* before the user is told what is being waited for */

struct session {
    const struct session_plan *plan;
    struct session_report *report;
    struct alab_error *cause;
    uint64_t start_ns;
    pid_t parent;
    struct worker worker; /* `job` is null in a recording */
    struct process_tree program;
    struct tree_meter meter;
    uint64_t gone_since_ns; /* when the program's last process ended, or 0 */
    int output_fd;          /* of the script's latest command, or of a program without a load */
};

static const struct command_report *command_report_of(const struct session *session) {
    return session->worker.job ? &session->worker.job->command : NULL;
}

static bool child_has_ended(pid_t pid) {
    siginfo_t child = {0};
    return waitid(P_PID, (id_t)pid, &child, WEXITED | WNOHANG | WNOWAIT) != 0 || child.si_pid;
}

static bool program_is_gone(const struct session *session) {
    if (session->worker.job) return !session->worker.pid || child_has_ended(session->worker.pid);
    return session->report->recording_has_ended;
}

static bool fail_for_status(struct alab_error *cause, const char *who, int status) {
    if (WIFSIGNALED(status))
        return alab_fail(cause, "%s was killed by signal %d (%s)", who, WTERMSIG(status),
                         strsignal(WTERMSIG(status)));
    return alab_fail(cause, "%s exited with status %d", who, WEXITSTATUS(status));
}

/* Takes a sample if one is due. False at a limit, or after an interruption. */
static bool keep_watch(struct session *session) {
    const struct command_report *command = command_report_of(session);
    struct tree_meter *meter = &session->meter;
    if (interrupt_signal()) return false;
    if (!command) session->program.ancestor = session->report->ancestor;
    if (session->program.ancestor && (!command || command->has_started) &&
        clock_now_ns() >= meter->next_sample_ns)
        tree_meter_sample(meter, &session->program);
    if (command) output_bound(session->worker.log_fd);
    output_bound(session->output_fd);
    size_t count = meter->samples.count;
    return limits_check(session->plan->limits, clock_now_ns() - session->start_ns,
                        count ? (uint64_t)meter->samples.items[count - 1].rss_bytes : 0,
                        session->cause);
}

/* Returns early when the child `pid` ends, unless that is 0. */
static void nap(const struct session *session, pid_t pid) {
    uint64_t now_ns = clock_now_ns(), due_ns = session->meter.next_sample_ns;
    uint64_t length_ns =
        due_ns > now_ns ? due_ns - now_ns : session->meter.sampling.least_interval_ns;
    child_await(pid, pid || length_ns < NAP_NS ? length_ns : NAP_NS);
}

static bool blame_program(struct session *session) {
    session->report->blames_program = true;
    if (session->worker.job) output_append_end(session->worker.log_fd, session->cause);
    return false;
}

/* A command that ends well may have left a daemon, and a load may end by shutting the server down.
 */
static bool server_is_sound(struct session *session) {
    const struct command_report *command = command_report_of(session);
    bool is_gone = program_is_gone(session);
    int status = command && command->has_ended ? command->status : 0;
    if (command && is_gone && !status) status = command->last_status;
    if (status)
        return fail_for_status(session->cause, "the server", status) || blame_program(session);
    if (is_gone && !session->gone_since_ns) session->gone_since_ns = clock_now_ns();
    return !is_gone || clock_now_ns() - session->gone_since_ns < STRAGGLER_NS ||
           alab_fail(session->cause, "the server ended before its load did") ||
           blame_program(session);
}

static bool keep_watch_on_server(struct session *session) {
    return keep_watch(session) && server_is_sound(session);
}

static pid_t start_shell(struct session *session, const char *command) {
    (void)!ftruncate(session->output_fd, 0);
    pid_t pid = fork();
    if (pid != 0) return pid;
    setpgid(0, 0); /* so that its `kill 0` does not reach us */
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(session->output_fd, STDOUT_FILENO);
    dup2(session->output_fd, STDERR_FILENO);
    execl("/bin/sh", "sh", "-c", command, NULL);
    _exit(127);
}

/* False if `watch` gave up before the command had ended. */
static bool run_shell(struct session *session, const char *command, bool (*watch)(struct session *),
                      int *status) {
    pid_t pid = start_shell(session, command);
    if (pid < 0) return alab_fail(session->cause, "cannot start a shell: %s", strerror(errno));
    while (waitpid(pid, status, WNOHANG) == 0) {
        if (!watch(session)) return false;
        nap(session, pid);
    }
    return true;
}

static bool check_shell(struct session *session, const char *flag, int status) {
    if (status == 0) return true;
    fail_for_status(session->cause, flag, status);
    output_append_end(session->output_fd, session->cause);
    return false;
}

static bool prepare(struct session *session) {
    const char *command = session->plan->script->prepare;
    int status;
    return !command || (run_shell(session, command, keep_watch, &status) &&
                        check_shell(session, "--prepare", status));
}

static void start_worker(struct session *session) {
    const struct worker_request *request = session->plan->request;
    const struct allocator_choice *allocator = request->allocator;
    session->meter.library = allocator->operators ? allocator->operators : allocator->library;
    struct worker_request redirected = *request;
    bool is_scored = session->plan->script->score.pattern && !session->plan->script->load;
    (void)!ftruncate(session->output_fd, 0);
    redirected.program_output_fd =
        is_scored ? session->output_fd : open("/dev/null", O_WRONLY | O_CLOEXEC);
    worker_start(&session->worker, &redirected);
    session->program.ancestor = session->worker.pid;
}

static bool start_program(struct session *session) {
    process_tree_refresh(&session->program); /* all that runs so far is foreign to it */
    session->meter.start_ns = clock_now_ns();
    session->report->is_prepared = true;
    if (!session->plan->request) return true;
    start_worker(session);
    while (!command_report_of(session)->has_started && !program_is_gone(session)) {
        if (!keep_watch(session)) return false;
        child_await(session->worker.pid, START_NAP_NS);
    }
    session->meter.start_ns = clock_now_ns();
    if (command_report_of(session)->has_started) return true;
    worker_has_ended(&session->worker);
    *session->cause = session->worker.job->outcome.cause;
    return false;
}

static bool pause_for(struct session *session, uint64_t length_ns) {
    for (uint64_t end_ns = clock_now_ns() + length_ns; clock_now_ns() < end_ns; nap(session, 0))
        if (!keep_watch_on_server(session)) return false;
    return true;
}

static bool await_ready(struct session *session) {
    enum { NOT_FOUND = W_EXITCODE(127, 0) };
    const char *command = session->plan->script->ready;
    bool has_told = session->plan->request != NULL; /* once, as it is recorded, is enough */
    for (int status = 0; command;) {
        if (!run_shell(session, command, keep_watch_on_server, &status)) break;
        if (status == 0 || status == NOT_FOUND) return check_shell(session, "--ready", status);
        if (!pause_for(session, READY_INTERVAL_NS)) break;
        if (has_told || clock_now_ns() - session->meter.start_ns < READY_PATIENCE_NS) continue;
        terminal_note("still waiting for --ready to succeed");
        has_told = true;
    }
    if (!command) return true;
    alab_error_locate(session->cause, "--ready never succeeded");
    if (!session->report->blames_program) output_append_end(session->output_fd, session->cause);
    return false;
}

static bool find_score(struct session *session) {
    const struct score_rule *rule = &session->plan->script->score;
    if (!rule->pattern ||
        score_find(rule, session->output_fd, &session->report->outcome.score, session->cause))
        return true;
    output_append_end(session->output_fd, session->cause);
    return false;
}

/* If alloclab is killed, the recorded processes lose their ancestor, and only those that are known
 * by then can be stopped. */
static void note_recorded_processes(struct session *session) {
    session->program.ancestor = session->report->ancestor;
    if (session->program.ancestor) process_tree_refresh(&session->program);
}

static bool run_load(struct session *session) {
    if (program_is_gone(session))
        return (server_is_sound(session) &&
                alab_fail(session->cause, "the server ended before its load began")) ||
               blame_program(session);
    /* A server may be ready before any sample has seen it. */
    if (!session->worker.job) note_recorded_processes(session);
    uint64_t start_ns = clock_now_ns();
    int status;
    if (!run_shell(session, session->plan->script->load, keep_watch_on_server, &status))
        return false;
    session->report->outcome.elapsed_ns = clock_now_ns() - start_ns;
    tree_meter_sample_exactly(&session->meter, &session->program);
    if (!server_is_sound(session)) return false;
    session->report->blames_program = status != 0;
    return check_shell(session, "--load", status) && find_score(session);
}

static void note(struct session *session, const char *sentence) {
    struct outcome *outcome = &session->report->outcome;
    snprintf(outcome->notes[outcome->note_count++], sizeof outcome->notes[0], "%s", sentence);
}

static bool check_command_status(struct session *session) {
    const struct worker_request *request = session->plan->request;
    int status = command_report_of(session)->status;
    if (WIFEXITED(status) && WEXITSTATUS(status) == request->expected_status) return true;
    fail_for_status(session->cause, request->program[0], status);
    if (WIFEXITED(status))
        alab_error_append(session->cause, ", but with %d when it was recorded",
                          request->expected_status);
    return blame_program(session);
}

static bool await_command(struct session *session) {
    const struct command_report *command = command_report_of(session);
    for (uint64_t end_ns = UINT64_MAX; !program_is_gone(session) && clock_now_ns() < end_ns;) {
        if (!keep_watch(session)) return false;
        if (command->has_ended && end_ns == UINT64_MAX) end_ns = clock_now_ns() + STRAGGLER_NS;
        nap(session, session->worker.pid);
    }
    if (!command->has_ended) return alab_fail(session->cause, "the worker was killed");
    if (!program_is_gone(session))
        note(session, "Processes that outlived the command by a second were stopped.");
    session->report->outcome.elapsed_ns = command->elapsed_ns;
    return check_command_status(session) && find_score(session);
}

/* Ctrl-C is for the recorded program, which may well go on. */
static bool await_recording(struct session *session) {
    while (!program_is_gone(session) && interrupt_signal() != SIGTERM) {
        note_recorded_processes(session);
        child_await(0, session->plan->sampling.least_interval_ns);
    }
    return true;
}

static bool see_through(struct session *session) {
    if (!prepare(session) || !start_program(session)) return false;
    if (session->plan->script->load) return await_ready(session) && run_load(session);
    return session->plan->request ? await_command(session) : await_recording(session);
}

/* The script can fail before alloclab has started the program, which must then still be stopped. */
static void stop_recorded_program(struct session *session, uint64_t grace_ns) {
    for (bool is_last = !session->report->is_prepared; !is_last;) {
        is_last = program_is_gone(session) || getppid() != session->parent;
        session->program.ancestor = session->report->ancestor;
        if (session->program.ancestor) process_tree_stop(&session->program, grace_ns);
        if (!is_last) child_await(0, READY_INTERVAL_NS);
    }
}

static void stop_worker(struct session *session, uint64_t grace_ns) {
    const struct command_report *command = command_report_of(session);
    /* Taken first: what a server does as it shuts down is no part of the run. */
    if (command->peak_bytes > session->meter.highest_mark_bytes)
        session->meter.highest_mark_bytes = command->peak_bytes;
    if (!session->worker.pid) return;
    process_tree_stop(&session->program, grace_ns);
    child_await(session->worker.pid, SECOND_NS);
}

static void stop_all_else(void) {
    struct process_tree everything = {getpid()};
    siginfo_t child;
    while (waitpid(-1, NULL, WNOHANG) > 0) continue;
    if (waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) != 0) return; /* no children */
    process_tree_stop(&everything, HURRIED_GRACE_NS);
    process_tree_free(&everything);
    while (waitpid(-1, NULL, WNOHANG) > 0) continue;
}

static enum outcome_status conclude(struct session *session) {
    struct outcome *outcome = &session->report->outcome;
    const struct tree_meter *meter = &session->meter;
    if (!session->worker.job) return OUTCOME_OK;
    outcome->page_faults = command_report_of(session)->page_faults;
    outcome->kernel_ns = command_report_of(session)->kernel_ns;
    tree_meter_summarize(meter, &outcome->memory);
    if (meter->was_denied)
        note(session, "The page tables of some processes could not be read, so the pages that they "
                      "share count more than once.");
    if (!limits_check(session->plan->limits, 0, (uint64_t)outcome->memory.peak_rss_bytes,
                      session->cause))
        return OUTCOME_FAILED;
    if (!*meter->without_library) return OUTCOME_OK;
    alab_error_set(session->cause, ALAB_ERROR_FAILURE,
                   "the largest process, %s, did not load %s: it is static, or lost LD_PRELOAD, or "
                   "may not read that file",
                   meter->without_library, meter->library);
    return OUTCOME_UNSUPPORTED;
}

void session_run(const struct session_plan *plan, struct session_report *report) {
    struct session session = {plan,
                              report,
                              &report->outcome.cause,
                              clock_now_ns(),
                              getppid(),
                              .meter = {.sampling = plan->sampling},
                              .output_fd = output_open()};
    bool went_well = see_through(&session);
    bool was_interrupted = !went_well && interrupt_signal();
    uint64_t grace_ns = went_well ? STOP_GRACE_NS : HURRIED_GRACE_NS;
    if (!plan->request) stop_recorded_program(&session, grace_ns);
    if (session.worker.job) stop_worker(&session, grace_ns);
    stop_all_else();
    if (went_well) report->outcome.status = conclude(&session);
    if (!went_well && !was_interrupted) report->outcome.status = OUTCOME_FAILED;
    tree_meter_free(&session.meter);
    process_tree_free(&session.program);
}
