/* The frame of a trace file: its header and checksummed chunks. See docs/trace-format.md. */
#ifndef WORKLOADS_TRACE_FORMAT_CHUNK_H
#define WORKLOADS_TRACE_FORMAT_CHUNK_H

#include <endian.h>
#include <stddef.h>
#include <stdint.h>
#include <xxhash.h>

#define TRACE_MAGIC "\211ALAB\r\n\032"

enum {
    TRACE_VERSION = 3, /* the newest; each holds all that those before it could */
    TRACE_MAGIC_BYTES = sizeof TRACE_MAGIC - 1,
    CHUNK_MAX_BYTES = 8 << 20, /* of a payload, and of each stream in it once decompressed */
};

enum chunk_type {
    CHUNK_START = 1,
    CHUNK_EVENTS,
    CHUNK_END,
    CHUNK_PROCESS,
    CHUNK_STACKS,
    CHUNK_HUGE_PAGES_OFF
};

/* All numbers in both headers are little-endian. */
struct trace_file_header {
    char magic[TRACE_MAGIC_BYTES];
    uint32_t version;
};

struct chunk_header {
    uint32_t type;
    uint32_t payload_bytes;
    uint32_t payload_checksum;
    uint32_t header_checksum; /* its own, so that a damaged length is not taken for a cut file */
};

_Static_assert(sizeof(struct trace_file_header) == 12, "no padding");
_Static_assert(sizeof(struct chunk_header) == 16, "no padding");

static inline uint32_t chunk_payload_checksum(const void *payload, size_t length) {
    return htole32(XXH32(payload, length, 0));
}

/* Seeded with the chunk's offset, so that chunks cannot be dropped, repeated or swapped. */
static inline uint32_t chunk_header_checksum(const struct chunk_header *header, uint64_t offset) {
    return htole32(XXH32(header, offsetof(struct chunk_header, header_checksum), (uint32_t)offset));
}

#endif
