#include "workloads/trace/live_table.h"

#include <stdlib.h>

void live_table_destroy(struct live_table *table) {
    address_map_destroy(&table->blocks);
    free(table->sizes.items);
    free(table->spare.items);
    *table = (struct live_table){0};
}

uint32_t live_table_insert(struct live_table *table, uint64_t address, uint64_t size) {
    bool reuses = table->spare.count > 0;
    uint32_t block = reuses ? table->spare.items[table->spare.count - 1] : table->sizes.count;
    if (!address_map_insert(&table->blocks, address, block)) return LIVE_NONE;
    if (reuses) {
        table->spare.count--;
        table->sizes.items[block] = size;
    } else {
        array_push(&table->sizes, size);
    }
    return block;
}
