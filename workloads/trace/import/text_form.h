/* Our own text form, as docs/importing.md describes it. */
#ifndef WORKLOADS_TRACE_IMPORT_TEXT_FORM_H
#define WORKLOADS_TRACE_IMPORT_TEXT_FORM_H

#include "workloads/trace/source.h"

#include <stdio.h>

#define TEXT_FORM_MAGIC "alloclab-trace"

enum { TEXT_FORM_VERSION = 3, TEXT_FORM_KINDS = TRACE_KINDS, TEXT_FORM_FAMILIES = 3 };

extern const char *const text_form_kinds[TEXT_FORM_KINDS];       /* by enum trace_kind */
extern const char *const text_form_families[TEXT_FORM_FAMILIES]; /* by enum trace_family */

/* Writes all of `source`. Fails when that does; stops early, and leaves it to the caller to ask
 * ferror, when `out` does. */
bool text_form_write(FILE *out, struct trace_source *source, struct alab_error *error);

#endif
