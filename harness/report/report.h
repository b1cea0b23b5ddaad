/* Draws a result folder's page and plots, by running the Python package in scripts/report/. */
#ifndef HARNESS_REPORT_REPORT_H
#define HARNESS_REPORT_REPORT_H

#include <alloclab/error.h>

/* Reads DIRECTORY/results.json and writes report.html and plots/ beside it. Warnings go to stderr,
 * and nothing to stdout. On failure, an earlier report is left as it was. */
bool report_write(const char *directory, struct alab_error *error);

#endif
