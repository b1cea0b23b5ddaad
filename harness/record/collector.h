/* Owns the channel of a recording, and serves every process image that connects to it. */
#ifndef HARNESS_RECORD_COLLECTOR_H
#define HARNESS_RECORD_COLLECTOR_H

#include "harness/record/image.h"

struct collector {
    struct channel *channel;
    const char *beside; /* traces are written in the folder of this path */
    ARRAY_OF(struct recorded_image *) running;
    ARRAY_OF(struct image_summary) finished;
    uint64_t last_busy_ns;
};

/* Whether it succeeds or not, collector_destroy must follow. */
bool collector_open(struct collector *collector, const char *beside, bool wants_sites,
                    struct alab_error *error);
/* One round of work, or a short sleep when there is none. */
void collector_serve(struct collector *collector);
/* Finishes every image. Processes that still run go on unrecorded. */
void collector_close(struct collector *collector, bool all_have_gone);
void collector_destroy(struct collector *collector);

#endif
