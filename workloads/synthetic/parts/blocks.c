#include "workloads/synthetic/parts/blocks.h"

void block_was_damaged(struct client *client, const void *block, size_t size) {
    run_fail(client->run,
             "the allocator damaged a live block: %zu bytes at %p no longer hold what was written",
             size, block);
}

void slots_check(struct client *client, const struct slot *slots, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (slots[i].block) slot_check(client, &slots[i]);
}
