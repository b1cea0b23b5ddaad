#include "harness/cli/command.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* commands.def is made from the file names in harness/commands/. */
#define COMMAND(name) extern const struct command name##_command;
#include "commands.def"
#undef COMMAND

static const struct command *const commands[] = {
#define COMMAND(name) &name##_command,
#include "commands.def"
    NULL,
};

static void print_overview(FILE *out) {
    fputs("alloclab records a program's allocations and replays them on other allocators.\n\n"
          "Usage: alloclab COMMAND [ARGUMENT]...\n\nCommands:\n",
          out);
    for (size_t i = 0; commands[i]; i++)
        fprintf(out, "  %-9s%s\n", commands[i]->name, commands[i]->summary);
    fputs(
        "\nExamples:\n"
        "  alloclab compare -- ./my-program input.txt\n"
        "  alloclab record -o my.trace -- ./my-program input.txt\n"
        "  alloclab compare -a glibc,mimalloc,slab my.trace\n"
        "\n'alloclab COMMAND --help' describes a command; 'alloclab --version' gives the version.\n",
        out);
}

static int dispatch(char **words, bool wants_help) {
    const struct command *const *found = commands;
    while (*found && strcmp((*found)->name, words[0]) != 0) found++;
    if (!*found) {
        fprintf(stderr, "alloclab: unknown command '%s'; valid commands:", words[0]);
        for (size_t i = 0; commands[i]; i++) fprintf(stderr, " %s", commands[i]->name);
        fputc('\n', stderr);
        return ALAB_ERROR_USAGE;
    }
    struct arguments arguments;
    struct alab_error error = {0};
    int status = 0;
    if (!arguments_parse(&arguments, *found, words, &error))
        status = command_report(*found, &error);
    else if (wants_help || arguments.wants_help)
        command_print_help(*found);
    else
        status = (*found)->run(&arguments);
    arguments_free(&arguments);
    return status;
}

static int run(char **words) {
    if (!words[0]) {
        print_overview(stderr);
        return ALAB_ERROR_USAGE;
    }
    if (!strcmp(words[0], "--version")) return puts("alloclab " ALLOCLAB_VERSION) < 0;
    if (strcmp(words[0], "help") != 0 && strcmp(words[0], "--help") != 0 &&
        strcmp(words[0], "-h") != 0)
        return dispatch(words, false);
    if (words[1]) return dispatch(words + 1, true);
    print_overview(stdout);
    return 0;
}

/* A file opened later must not get the number of a closed standard stream. To us and to the
 * programs that we start, the stream stays as unusable as it was. */
static void reserve_standard_streams(void) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            open("/dev/null", (fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) | O_CLOEXEC);
}

static void do_nothing(int number) {
    (void)number;
}

/* A write past `ulimit -f` then fails with a cause. Unlike SIG_IGN, a handler is not passed on to
 * the programs that we start. */
static void survive_file_size_limit(void) {
    if (signal(SIGXFSZ, do_nothing) == SIG_IGN) signal(SIGXFSZ, SIG_IGN);
}

int main(int argc, char **argv) {
    reserve_standard_streams();
    survive_file_size_limit();
    int status = run(argv + (argc > 0));
    if (fflush(stdout) == 0 && !ferror(stdout)) return status;
    fprintf(stderr, "alloclab: cannot write to standard output: %s\n", strerror(errno));
    return status ? status : ALAB_ERROR_FAILURE;
}
