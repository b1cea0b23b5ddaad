/* What workloads write into their blocks, and the checks that it is still there. */
#ifndef WORKLOADS_SYNTHETIC_PARTS_BLOCKS_H
#define WORKLOADS_SYNTHETIC_PARTS_BLOCKS_H

#include "workloads/run/client.h"

#include <string.h>

__attribute__((cold)) _Noreturn void block_was_damaged(struct client *client, const void *block,
                                                       size_t size);

/* The same value in every byte. It is odd, so that zeroed memory never passes for it. */
static inline void block_fill(void *block, size_t size, uint64_t mark) {
    memset(block, (uint8_t)mark | 1, size);
}

/* `size` is not 0. */
static inline void block_check_fill(struct client *client, const void *block, size_t size,
                                    uint64_t mark) {
    const uint8_t *bytes = block;
    if (bytes[0] != (uint8_t)(mark | 1) || memcmp(bytes, bytes + 1, size - 1) != 0)
        block_was_damaged(client, block, size);
}

enum { STAMPED_MIN_BYTES = 2 * sizeof(uint32_t) };

/* The lighter kind: a stamp at each end. */
static inline void block_stamp(void *block, size_t size, uint32_t stamp) {
    memcpy(block, &stamp, sizeof stamp);
    memcpy((char *)block + size - sizeof stamp, &stamp, sizeof stamp);
}

static inline void block_check_stamp(struct client *client, const void *block, size_t size,
                                     uint32_t stamp) {
    uint32_t head, tail;
    memcpy(&head, block, sizeof head);
    memcpy(&tail, (const char *)block + size - sizeof tail, sizeof tail);
    if (head != stamp || tail != stamp) block_was_damaged(client, block, size);
}

/* The only pointer to a block. The other fields mean nothing while it is null. */
struct slot {
    void *block;
    uint32_t size, stamp;
};

static inline void slot_stamp(struct slot *slot, uint32_t size, uint32_t stamp) {
    block_stamp(slot->block, size, stamp);
    slot->size = size;
    slot->stamp = stamp;
}

static inline void slot_check(struct client *client, const struct slot *slot) {
    block_check_stamp(client, slot->block, slot->size, slot->stamp);
}

/* A moving heap may move the block until slot_drop_owned. */
static inline void slot_make_owned(struct client *client, struct slot *slot, uint32_t size,
                                   uint32_t stamp) {
    client_allocate_owned(client, &slot->block, size);
    slot_stamp(slot, size, stamp);
}

static inline void slot_drop_owned(struct client *client, struct slot *slot) {
    slot_check(client, slot);
    client_free_owned(client, &slot->block, slot->size);
}

/* Checks those that are not empty. */
void slots_check(struct client *client, const struct slot *slots, size_t count);

/* On behalf of `requestor`, unless that is null. */
static inline void *block_allocate_for(struct client *client, struct alab_requestor *requestor,
                                       size_t size) {
    return requestor ? client_allocate_for(client, requestor, size) : client_allocate(client, size);
}

#endif
