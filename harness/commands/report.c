/* alloclab report: draws a result folder's page and plots again. */
#include "harness/report/report.h"
#include "harness/cli/command.h"

#include <stdio.h>
#include <string.h>

static int run(const struct arguments *arguments) {
    if (arguments->operands.count != 1 || !arguments->operands.items[0][0])
        return command_refuse(arguments->command, "give one folder that `compare` wrote");
    const char *directory = arguments->operands.items[0];
    struct alab_error error = {0};
    if (!report_write(directory, &error)) return command_report(arguments->command, &error);
    printf("%s%sreport.html\n", directory, directory[strlen(directory) - 1] == '/' ? "" : "/");
    return 0;
}

const struct command report_command = {
    .name = "report",
    .summary = "draw the page and the plots of a result folder",
    .usage = "DIR",
    .description =
        "Reads DIR/results.json, as `compare` writes it, and measures nothing. Writes\n"
        "DIR/report.html, one page that needs no other file, and each plot as SVG and PDF in\n"
        "DIR/plots/. Prints the page's path.\n"
        "\n"
        "It needs a python3 that has matplotlib. ALLOCLAB_PYTHON names the one to try first.",
    .examples = "alloclab report results/trees\n"
                "xdg-open \"$(alloclab report results/trees)\"",
    .run = run,
};
