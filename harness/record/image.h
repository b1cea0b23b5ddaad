/* The collector's side of one process image: empties its ring into a trace file. */
#ifndef HARNESS_RECORD_IMAGE_H
#define HARNESS_RECORD_IMAGE_H

#include "harness/record/converter.h"
#include "workloads/trace/format/writer.h"

/* What is left of an image once it has been recorded. It owns its strings. */
struct image_summary {
    char *program, *command;
    char *file; /* under a temporary name; null when there is none */
    int pid;
    uint64_t calls;  /* the events that were seen */
    uint64_t events; /* those in the file: fewer after a failed write */
    struct malloc_habits malloc;
    bool write_failed, was_running, lost_calls;
};

struct recorded_image {
    struct image_summary summary;
    struct ring *ring;
    int segment;
    bool has_sites;
    const char *beside;          /* the trace is written in the folder of this path */
    struct trace_writer *writer; /* null until there is an event */
    struct converter converter;
    uint64_t consumed, overdue_calls;
    uint64_t checked_ns; /* when we last asked whether the image is still there */
};

/* Null when the segment is not a new ring of this recording. */
struct recorded_image *image_accept(const struct channel *channel, int segment, const char *beside);
/* Converts what is waiting, up to a limit that gives other images their turn. Returns how many
 * slots that was. */
size_t image_drain(struct recorded_image *image);
/* Whether the process has exited, or has replaced the image by exec. */
bool image_is_gone(const struct recorded_image *image);
/* Converts the rest, closes the trace and frees the image. */
struct image_summary image_finish(struct recorded_image *image, bool is_gone);

/* Gives an image without events a trace all the same. */
void image_summary_write_empty(struct image_summary *summary, const char *beside);
/* Removes its file too. */
void image_summary_destroy(struct image_summary *summary);

enum { IMAGE_TURN_SLOTS = RING_SLOTS / 16 };

#endif
