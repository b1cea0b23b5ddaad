/* The checker: a fresh process for each check. It links libc alone, and is started in a worker's
 * place, so the harness watches over it in the same way.
 *
 *     checker WORKER FD      FD holds a struct job, whose workload is the name of a check */
#include "harness/check/suite.h"
#include "harness/worker/job.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static struct outcome *outcome;

static void note_step(const char *doing) {
    snprintf(outcome->notes[CHECK_NOTE_STEP], sizeof outcome->notes[0], "%s", doing);
}

static void remark(const char *text) {
    snprintf(outcome->notes[CHECK_NOTE_REMARK], sizeof outcome->notes[0], "%s", text);
}

/* The first verdict stands, be it another thread's or a forked child's. */
__attribute__((noreturn)) static void conclude(enum outcome_status status, const char *cause) {
    static atomic_flag is_concluding = ATOMIC_FLAG_INIT;
    while (atomic_flag_test_and_set(&is_concluding)) pause();
    if (outcome->status == OUTCOME_UNFINISHED) {
        alab_error_set(&outcome->cause, ALAB_ERROR_FAILURE, "%s", cause);
        outcome->status = status;
    }
    note_step("");
    _exit(status == OUTCOME_FAILED);
}

static void fail(const char *cause) {
    conclude(OUTCOME_FAILED, cause);
}

static void skip(const char *cause) {
    conclude(OUTCOME_UNSUPPORTED, cause);
}

int main(int argc, char **argv) {
    int fd = argc == 3 ? (int)strtol(argv[2], NULL, 10) : -1;
    struct job *job = mmap(NULL, sizeof *job, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    bool has_job = job != MAP_FAILED && job->job_bytes == sizeof *job;
    const struct check *check = has_job ? check_named(job->workload_spec) : NULL;
    if (!check) {
        fputs("This checker is started by 'alloclab check' of the same build.\n", stderr);
        return 2;
    }
    outcome = &job->outcome;
    struct alab_error error = {0};
    struct alab_heap *heap = *job->library
                                 ? alab_open_external(job->library, job->heap_spec, NULL, &error)
                                 : alab_open(job->heap_spec, &error);
    if (!heap) fail(error.message);
    check_run(check, heap, CHECK_IN_FULL, &(struct check_observer){note_step, remark, fail, skip});
    note_step("closing the heap");
    alab_close(heap);
    conclude(OUTCOME_OK, "");
}
