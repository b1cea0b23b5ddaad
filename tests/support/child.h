/* Running a part of a test in a process of its own. */
#ifndef TESTS_SUPPORT_CHILD_H
#define TESTS_SUPPORT_CHILD_H

#include "tests/support/unit.h"

#include <signal.h>
#include <stdbool.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* Runs `body` in a child process, and returns its wait status. */
static inline int status_of_child(bool (*body)(void *), void *argument) {
    pid_t child = fork();
    require(child >= 0);
    if (child == 0) {
        signal(SIGABRT, SIG_DFL);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        alarm(60);
        _exit(!body(argument));
    }
    int status;
    require(waitpid(child, &status, 0) == child);
    return status;
}

static inline bool child_aborts(bool (*body)(void *), void *argument) {
    int status = status_of_child(body, argument);
    return WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
}

#endif
