#include "workloads/trace/format/writer.h"

#include "workloads/trace/format/chunk.h"
#include "workloads/trace/format/description.h"
#include "workloads/trace/format/encoder.h"
#include "workloads/trace/format/output_file.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>
#include <zstd.h>

enum {
    CHUNK_EVENT_COUNT = 1 << 17,
    SLICE_EVENT_COUNT = 1024, /* encoded at a time, so that little room is reserved in vain */
    COMPRESSION_LEVEL = 3,
};

_Static_assert(CHUNK_EVENT_COUNT *(2 * EVENT_MAX_BYTES) < CHUNK_MAX_BYTES, "a chunk must fit");

/* The encoder's streams hold the events after the first `events_saved`. */
struct trace_writer {
    struct output_file file;
    struct encoder encoder;
    byte_buffer payload, compressed;
    ZSTD_CCtx *compressor;
    uint64_t events_saved, later_kinds_saved;
};

/* Writes `payload` as a chunk, and empties it. */
static bool write_chunk(struct trace_writer *writer, enum chunk_type type,
                        struct alab_error *error) {
    size_t length = writer->payload.count;
    writer->payload.count = 0;
    struct chunk_header header = {
        .type = htole32(type),
        .payload_bytes = htole32(length),
        .payload_checksum = chunk_payload_checksum(writer->payload.items, length),
    };
    header.header_checksum = chunk_header_checksum(&header, writer->file.size);
    return output_file_write(&writer->file, &header, sizeof header, error) &&
           output_file_write(&writer->file, writer->payload.items, length, error);
}

static bool pack_stream(struct trace_writer *writer, byte_buffer *stream,
                        struct alab_error *error) {
    bytes_put_number(&writer->payload, stream->count);
    if (!stream->count) return true;
    if (!writer->compressor) writer->compressor = ZSTD_createCCtx();
    if (!writer->compressor) return alab_fail(error, "%s: out of memory", writer->file.name);
    array_reserve(&writer->compressed, ZSTD_compressBound(stream->count));
    size_t length =
        ZSTD_compressCCtx(writer->compressor, writer->compressed.items, writer->compressed.capacity,
                          stream->items, stream->count, COMPRESSION_LEVEL);
    if (ZSTD_isError(length))
        return alab_fail(error, "%s: %s", writer->file.name, ZSTD_getErrorName(length));
    bytes_put_number(&writer->payload, length);
    bytes_put(&writer->payload, writer->compressed.items, length);
    stream->count = 0;
    return true;
}

static bool write_events(struct trace_writer *writer, struct alab_error *error) {
    if (!writer->encoder.streams[STREAM_CALLS].count) return true;
    for (int i = 0; i < STREAM_COUNT; i++)
        if (!pack_stream(writer, &writer->encoder.streams[i], error)) return false;
    if (!write_chunk(writer, CHUNK_EVENTS, error)) return false;
    writer->events_saved = writer->encoder.event_count;
    writer->later_kinds_saved = writer->encoder.later_kind_count;
    return true;
}

struct trace_writer *trace_writer_open(const char *path, const struct trace_description *known,
                                       struct alab_error *error) {
    struct trace_writer *writer = memory_zeroed(1, sizeof *writer);
    struct trace_file_header header = {.version = htole32(TRACE_VERSION)};
    memcpy(header.magic, TRACE_MAGIC, sizeof header.magic);
    struct trace_description start = {.origin = known->origin, .command = known->command};
    description_encode(&writer->payload, &start, 0);
    if (output_file_open(&writer->file, path, error) &&
        output_file_write(&writer->file, &header, sizeof header, error) &&
        write_chunk(writer, CHUNK_START, error))
        return writer;
    trace_writer_discard(writer);
    return NULL;
}

bool trace_writer_add(struct trace_writer *writer, const struct trace_event *events, size_t count,
                      struct alab_error *error) {
    struct encoder *encoder = &writer->encoder;
    while (count) {
        size_t slice = SLICE_EVENT_COUNT - encoder->event_count % SLICE_EVENT_COUNT;
        if (slice > count) slice = count;
        const char *problem = encoder_add(encoder, events, slice);
        if (problem)
            return alab_fail(error, "cannot write %s: event %" PRIu64 ": %s", writer->file.name,
                             encoder->event_count + 1, problem);
        if (encoder->event_count % CHUNK_EVENT_COUNT == 0 && !write_events(writer, error))
            return false;
        events += slice;
        count -= slice;
    }
    return true;
}

/* Writes `stream` as a chunk of its own, and empties it. */
static bool write_facts(struct trace_writer *writer, enum chunk_type type, byte_buffer *stream,
                        struct alab_error *error) {
    writer->encoder.needs_version_2 = true;
    return pack_stream(writer, stream, error) && write_chunk(writer, type, error);
}

static bool write_all_facts(struct trace_writer *writer,
                            const struct trace_description *description, struct alab_error *error) {
    byte_buffer stream = {0};
    bool written = true;
    if (trace_process_is_known(&description->process)) {
        process_encode(&stream, &description->process);
        written = write_facts(writer, CHUNK_PROCESS, &stream, error);
    }
    for (size_t next = 0; written && description->stacks;) {
        next = stacks_encode(&stream, description->stacks, next);
        if (!stream.count) break;
        written = write_facts(writer, CHUNK_STACKS, &stream, error);
    }
    free(stream.items);
    return written && (!description->process.huge_pages_off ||
                       write_chunk(writer, CHUNK_HUGE_PAGES_OFF, error));
}

/* So that earlier releases read it too. A pipe cannot be gone back in, and stays right as it is. */
static void mark_as_earlier(const struct output_file *file, uint32_t earlier) {
    uint32_t version = htole32(earlier);
    (void)!pwrite(file->descriptor, &version, sizeof version,
                  offsetof(struct trace_file_header, version));
}

bool trace_writer_end(struct trace_writer *writer, const struct trace_description *description,
                      struct alab_error *error) {
    if (!write_events(writer, error) || !write_all_facts(writer, description, error)) return false;
    if (!description->process.huge_pages_off)
        mark_as_earlier(&writer->file, writer->encoder.needs_version_2 ? 2 : 1);
    description_encode(&writer->payload, description, writer->events_saved);
    return write_chunk(writer, CHUNK_END, error) && output_file_end(&writer->file, error);
}

bool trace_writer_finish(struct trace_writer *writer, const struct trace_description *description,
                         struct alab_error *error) {
    bool saved =
        trace_writer_end(writer, description, error) && output_file_commit(&writer->file, error);
    trace_writer_discard(writer);
    return saved;
}

char *trace_writer_copy(struct trace_writer *writer, const struct trace_description *description,
                        uint64_t *events_saved, struct alab_error *error) {
    if (!write_events(writer, error)) return NULL;
    struct trace_writer *copy = memory_zeroed(1, sizeof *copy);
    copy->events_saved = writer->events_saved;
    copy->later_kinds_saved = writer->later_kinds_saved;
    copy->encoder.needs_version_2 = writer->encoder.needs_version_2;
    if (output_file_open(&copy->file, writer->file.name, error) &&
        output_file_append(&copy->file, writer->file.temporary, error) &&
        trace_writer_end(copy, description, error))
        return trace_writer_release(copy, events_saved);
    trace_writer_discard(copy);
    return NULL;
}

char *trace_writer_release(struct trace_writer *writer, uint64_t *events_saved) {
    char *path = writer->file.temporary;
    writer->file.temporary = NULL;
    *events_saved = writer->events_saved - writer->later_kinds_saved;
    trace_writer_discard(writer);
    return path;
}

void trace_writer_discard(struct trace_writer *writer) {
    if (!writer) return;
    output_file_close(&writer->file);
    encoder_destroy(&writer->encoder);
    ZSTD_freeCCtx(writer->compressor);
    free(writer->payload.items);
    free(writer->compressed.items);
    free(writer);
}
