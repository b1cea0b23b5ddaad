#include "workloads/trace/format/reader.h"

#include "workloads/trace/format/chunk.h"
#include "workloads/trace/format/decoder.h"
#include "workloads/trace/format/description.h"

#include <inttypes.h>
#include <stdlib.h>
#include <zstd.h>

enum reader_state { READING, ENDED, FAILED };

/* Each function below that returns false has left READING. */
struct reader {
    struct trace_source source;
    enum reader_state state;
    struct alab_error failure; /* in FAILED */
    struct input *input;
    uint32_t version;
    uint64_t offset, chunk_offset;
    byte_buffer payload, streams[STREAM_COUNT];
    ZSTD_DCtx *decompressor;
    struct decoder decoder;
    struct stored_description stored;
    struct trace_facts facts; /* published only with the end chunk */
};

bool trace_reader_recognises(const void *start, size_t length) {
    if (length > TRACE_MAGIC_BYTES) length = TRACE_MAGIC_BYTES;
    return length > 1 && !memcmp(start, TRACE_MAGIC, length);
}

static bool fail(struct reader *reader, const char *cause) {
    reader->state = FAILED;
    return alab_fail(&reader->failure, "%s: %s", input_name(reader->input), cause);
}

static bool fail_damaged(struct reader *reader, const char *cause) {
    reader->state = FAILED;
    return alab_fail(&reader->failure, "%s: damaged in the chunk at offset %" PRIu64 ": %s",
                     input_name(reader->input), reader->chunk_offset, cause);
}

static void publish_description(struct reader *reader) {
    const struct stored_description *stored = &reader->stored;
    reader->source.description = (struct trace_description){
        .format = "alloclab",
        .origin = stored->origin ? stored->origin : "unknown",
        .command = stored->command,
        .complete = stored->complete,
        .warnings = (const char *const *)stored->warnings.items,
        .warning_count = stored->warnings.count,
        .version = reader->version,
    };
}

static bool end_cut_short(struct reader *reader) {
    reader->state = ENDED;
    reader->stored.complete = false;
    array_push(&reader->stored.warnings,
               text_format("the file is cut short at offset %" PRIu64 "; its whole chunks hold "
                           "%" PRIu64 " events",
                           reader->offset, reader->decoder.event_count));
    publish_description(reader);
    return false;
}

/* Returns how many were there, or -1. */
static ssize_t read_some(struct reader *reader, void *bytes, size_t length) {
    ssize_t got = input_read(reader->input, bytes, length, &reader->failure);
    if (got < 0) reader->state = FAILED;
    reader->offset = input_offset(reader->input);
    return got;
}

static bool read_bytes(struct reader *reader, void *bytes, size_t length) {
    ssize_t got = read_some(reader, bytes, length);
    return got >= 0 && ((size_t)got == length || end_cut_short(reader));
}

static bool read_file_header(struct reader *reader) {
    struct trace_file_header header;
    bool whole = read_bytes(reader, &header, sizeof header);
    if (reader->state == FAILED) return false;
    if (!reader->offset) return fail(reader, "the file is empty");
    if (!trace_reader_recognises(&header, reader->offset))
        return fail(reader, "not an alloclab trace: the signature at offset 0 is wrong");
    if (!whole) return fail(reader, "the file is cut short within its header, at offset 0");
    uint32_t version = reader->version = le32toh(header.version);
    reader->decoder.is_version_1 = version == 1;
    if (version >= 1 && version <= TRACE_VERSION) return true;
    reader->state = FAILED;
    return alab_fail(&reader->failure,
                     "%s: offset %d gives trace format version %" PRIu32
                     ", but this alloclab reads 1 to %d",
                     input_name(reader->input), TRACE_MAGIC_BYTES, version, TRACE_VERSION);
}

static bool unpack_stream(struct reader *reader, struct byte_cursor *payload, enum stream index) {
    uint64_t length = bytes_take_number(payload);
    if (length > CHUNK_MAX_BYTES) return fail_damaged(reader, "a stream is larger than 8 MiB");
    byte_buffer *stream = &reader->streams[index];
    array_reserve(stream, length);
    reader->decoder.streams[index] = (struct byte_cursor){stream->items, stream->items + length};
    if (!length) return true;
    uint64_t packed_length = bytes_take_number(payload);
    const uint8_t *packed = bytes_take(payload, packed_length);
    if (packed && ZSTD_decompressDCtx(reader->decompressor, stream->items, length, packed,
                                      packed_length) == length)
        return true;
    return fail_damaged(reader, "a stream does not decompress to its stated size");
}

static bool accept_events(struct reader *reader, struct byte_cursor payload) {
    for (int i = 0; i < STREAM_COUNT; i++)
        if (!unpack_stream(reader, &payload, i)) return false;
    return bytes_used_up(&payload) || fail_damaged(reader, "its streams do not fill it");
}

/* The chunk holds one stream, which is no business of the decoder's. */
static bool accept_facts(struct reader *reader, struct byte_cursor payload, enum chunk_type type) {
    if (!unpack_stream(reader, &payload, STREAM_CONTEXT)) return false;
    struct byte_cursor *stream = &reader->decoder.streams[STREAM_CONTEXT];
    const char *problem =
        (type == CHUNK_PROCESS ? process_decode : stacks_decode)(&reader->facts, *stream);
    stream->next = stream->end;
    if (!problem && !bytes_used_up(&payload)) problem = "its stream does not fill it";
    return !problem || fail_damaged(reader, problem);
}

static bool accept_description(struct reader *reader, struct byte_cursor payload) {
    if (!description_decode(&reader->stored, payload))
        return fail_damaged(reader, "the description is malformed");
    publish_description(reader);
    return reader->stored.event_count == reader->decoder.event_count ||
           fail_damaged(reader, "the count of events is not that of the chunks before it");
}

static bool accept_end(struct reader *reader, struct byte_cursor payload) {
    if (!accept_description(reader, payload)) return false;
    const struct decoder *decoder = &reader->decoder;
    const char *problem =
        trace_facts_check(&reader->facts, decoder->event_count, decoder->model.time_ns);
    if (problem) return fail_damaged(reader, problem);
    trace_facts_publish(&reader->facts, &reader->source.description);
    reader->chunk_offset = reader->offset;
    ssize_t extra = read_some(reader, NULL, 1);
    if (extra > 0) fail_damaged(reader, "data follows the end of the trace");
    if (extra == 0) reader->state = ENDED;
    return false;
}

static bool read_chunk(struct reader *reader) {
    reader->chunk_offset = reader->offset;
    struct chunk_header header;
    if (!read_bytes(reader, &header, sizeof header)) return false;
    if (header.header_checksum != chunk_header_checksum(&header, reader->chunk_offset))
        return fail_damaged(reader, "the checksum of its header is wrong");
    uint32_t type = le32toh(header.type), length = le32toh(header.payload_bytes);
    if (length > CHUNK_MAX_BYTES) return fail_damaged(reader, "it is larger than 8 MiB");
    array_reserve(&reader->payload, length);
    if (!read_bytes(reader, reader->payload.items, length)) return false;
    if (header.payload_checksum != chunk_payload_checksum(reader->payload.items, length))
        return fail_damaged(reader, "the checksum of its content is wrong");

    struct byte_cursor payload = {reader->payload.items, reader->payload.items + length};
    bool is_first = reader->chunk_offset == sizeof(struct trace_file_header);
    if (is_first && type == CHUNK_START) return accept_description(reader, payload);
    if (!is_first && type == CHUNK_EVENTS) return accept_events(reader, payload);
    if (!is_first && type == CHUNK_END) return accept_end(reader, payload);
    if (!is_first && reader->version >= 2 && (type == CHUNK_PROCESS || type == CHUNK_STACKS))
        return accept_facts(reader, payload, type);
    if (!is_first && reader->version >= 3 && type == CHUNK_HUGE_PAGES_OFF && !length)
        return reader->facts.process.huge_pages_off = true;
    return fail_damaged(reader, "its type is unknown or out of place");
}

static ssize_t reader_read(struct trace_source *source, struct trace_event *events, size_t capacity,
                           struct alab_error *error) {
    struct reader *reader = (struct reader *)source;
    while (reader->state == READING) {
        size_t count = decoder_take(&reader->decoder, events, capacity);
        if (count || !capacity) return count;
        if (reader->decoder.problem)
            fail_damaged(reader, reader->decoder.problem);
        else
            read_chunk(reader);
    }
    if (reader->state == ENDED) return 0;
    if (error) *error = reader->failure;
    return -1;
}

static void reader_close(struct trace_source *source) {
    struct reader *reader = (struct reader *)source;
    input_close(reader->input);
    ZSTD_freeDCtx(reader->decompressor);
    model_destroy(&reader->decoder.model);
    description_destroy(&reader->stored);
    trace_facts_destroy(&reader->facts);
    for (int i = 0; i < STREAM_COUNT; i++) free(reader->streams[i].items);
    free(reader->payload.items);
    free(reader);
}

struct trace_source *trace_reader_open(struct input *input, struct alab_error *error) {
    struct reader *reader = memory_zeroed(1, sizeof *reader);
    reader->source = (struct trace_source){.read = reader_read, .close = reader_close};
    reader->input = input;
    reader->decompressor = ZSTD_createDCtx();
    if (!reader->decompressor)
        fail(reader, "out of memory");
    else if (read_file_header(reader))
        read_chunk(reader);
    if (reader->state != FAILED) return &reader->source;
    if (error) *error = reader->failure;
    reader_close(&reader->source);
    return NULL;
}
