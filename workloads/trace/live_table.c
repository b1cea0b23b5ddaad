#include "workloads/trace/live_table.h"

#include <stdlib.h>

void live_table_destroy(struct live_table *table) {
    address_map_destroy(&table->blocks);
    free(table->sizes.items);
    free(table->spare.items);
    *table = (struct live_table){0};
}

uint32_t live_table_add(struct live_table *table, uint64_t address) {
    bool reuses = table->spare.count > 0;
    uint32_t block = reuses ? table->spare.items[table->spare.count - 1] : table->sizes.count;
    if (!address_map_insert(&table->blocks, address, block)) return LIVE_NONE;
    if (reuses)
        table->spare.count--;
    else
        array_push(&table->sizes, 0);
    return block;
}

uint32_t live_table_insert(struct live_table *table, uint64_t address, uint64_t size) {
    uint32_t block = live_table_add(table, address);
    if (block != LIVE_NONE) table->sizes.items[block] = size;
    return block;
}
