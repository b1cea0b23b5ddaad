/* alloclab record: saves the allocations of an unmodified program. */
#include "harness/record/record.h"
#include "harness/cli/command.h"

#include <string.h>

static int run(const struct arguments *arguments) {
    struct record_options options = {
        .command = arguments->program,
        .output = arguments_value(arguments, "output"),
        .call_sites = arguments_has(arguments, "call-sites"),
        .wait_for_all = arguments_has(arguments, "wait"),
    };
    if (!options.output || !*options.output)
        return command_refuse(arguments->command, "name the trace with -o TRACE");
    if (!strcmp(options.output, "-"))
        return command_refuse(arguments->command,
                              "-o needs a file, as standard output belongs to the command");
    if (!options.command) return command_refuse(arguments->command, "name a command to record");
    struct record_result result;
    struct alab_error error;
    if (!record_run(&options, &result, &error)) command_report(arguments->command, &error);
    record_result_free(&result);
    return result.exit_status;
}

const struct command record_command = {
    .name = "record",
    .summary = "save the allocations of a program as a trace",
    .usage = "-o TRACE [OPTION]... -- COMMAND...",
    .description =
        "Runs COMMAND, and saves each call of malloc, new and their families. The command keeps\n"
        "its input and output, and its exit status becomes ours.\n"
        "\n"
        "Each process that allocates gets a trace, and a new one after exec. The busiest is named\n"
        "TRACE; the others are saved beside it, and listed.",
    .examples = "alloclab record -o lua.trace -- lua5.4 workloads/programs/trees.lua\n"
                "alloclab record -o python.trace -- env PYTHONMALLOC=malloc python3 script.py\n"
                "alloclab record -o server.trace --call-sites --wait -- ./server --daemon",
    .flags =
        (const struct flag[]){
            {'o', "output", "TRACE", "the file for the busiest process's trace"},
            {0, "call-sites", NULL, "store each allocation's call site as its requestor ID"},
            {0, "wait", NULL, "also wait for the processes that outlive COMMAND"},
            {0},
        },
    .style = OPERANDS_PROGRAM,
    .run = run,
};
