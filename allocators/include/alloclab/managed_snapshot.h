/* Snapshots of a managed heap: the writer, and the records of docs/snapshot-format.md. */
#ifndef ALLOCLAB_MANAGED_SNAPSHOT_H
#define ALLOCLAB_MANAGED_SNAPSHOT_H

#include <alloclab/managed.h>

#ifdef __cplusplus
extern "C" {
#endif

struct alab_snapshot_file;

/* Creates or replaces `path`. Null on failure. */
ALAB_API struct alab_snapshot_file *alab_snapshot_open(const char *path, struct alab_error *error);

/* Appends one snapshot. It keeps nothing alive and changes no figure of the heap. */
ALAB_API bool alab_snapshot_write(struct alab_snapshot_file *file, struct alab_managed *heap,
                                  struct alab_error *error);

/* Marks the file as complete, unless a write has failed, and frees `file`. */
ALAB_API bool alab_snapshot_close(struct alab_snapshot_file *file, struct alab_error *error);

/* Tags are written without their terminator. */
#define ALAB_SNAPSHOT_MAGIC "alloclabheap"
#define ALAB_SNAPSHOT_BEGIN_TAG "snapshot"
#define ALAB_SNAPSHOT_END_TAG "complete"
enum { ALAB_SNAPSHOT_VERSION = 1 };

enum alab_snapshot_node_kind {
    ALAB_NODE_TOP,
    ALAB_NODE_ROOT_GROUP,
    ALAB_NODE_INTER_GENERATIONAL,
    ALAB_NODE_OBJECT,
    ALAB_NODE_CLASS,
    ALAB_NODE_FRAME,
};

enum alab_snapshot_node_flag { ALAB_NODE_OLD = 1, ALAB_NODE_PINNED = 2 };

enum alab_snapshot_label_kind { ALAB_LABEL_NONE, ALAB_LABEL_INDEX, ALAB_LABEL_STRING };

struct alab_snapshot_preamble {
    char magic[12];
    uint32_t version;
};

struct alab_snapshot_header {
    char tag[8];
    uint64_t collections;
    uint64_t string_count, string_bytes, node_count, edge_count;
};

struct alab_snapshot_node {
    uint64_t address, bytes, unmanaged_bytes;
    uint32_t name, edge_count;
    uint32_t kind, flags;
};

struct alab_snapshot_edge {
    uint32_t target, label_kind, label;
};

struct alab_snapshot_ending {
    char tag[8];
    uint64_t snapshot_count;
};

#define ALAB_SNAPSHOT_CHECKSUM_START UINT64_C(0xcbf29ce484222325)

/* 64-bit FNV-1a, continued from `checksum`. */
static inline uint64_t alab_snapshot_checksum(uint64_t checksum, const void *bytes, size_t count) {
    for (size_t i = 0; i < count; i++)
        checksum = (checksum ^ ((const unsigned char *)bytes)[i]) * UINT64_C(0x100000001b3);
    return checksum;
}

#ifdef __cplusplus
}
#endif
#endif
