/* Where the traces of a recording go, and under which names. */
#ifndef HARNESS_RECORD_DESTINATION_H
#define HARNESS_RECORD_DESTINATION_H

#include "harness/record/image.h"
#include "harness/record/record.h"
#include "workloads/trace/format/output_file.h"

struct destination {
    const char *name; /* as the user gave it */
    char *path;       /* after symbolic links; for a device or a pipe, in the temporary folder */
    bool is_stream;   /* a device or a pipe, which gets a copy of the busiest trace alone */
    struct output_file stream;
};

/* Fails now, before the command runs, if the trace could not be saved. Whether it succeeds or not,
 * destination_close must follow. */
bool destination_open(struct destination *destination, const char *name, struct alab_error *error);
/* Gives the images' files their names, and adds them to `result`. The busiest is first. After a
 * failed write or when the command was out of reach, an earlier file keeps its name. */
void destination_save(struct destination *destination, struct image_summary *images, size_t count,
                      bool missed_the_command, struct record_result *result);
void destination_close(struct destination *destination);

#endif
