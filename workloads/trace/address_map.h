/* A hash table from any 64-bit key to a 32-bit value, quick for the addresses of heap blocks. */
#ifndef WORKLOADS_TRACE_ADDRESS_MAP_H
#define WORKLOADS_TRACE_ADDRESS_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ADDRESS_MAP_NONE UINT32_MAX

struct __attribute__((packed, aligned(4))) address_slot {
    uint64_t key;
    uint32_t value_plus_one; /* 0 in an empty slot */
};

/* Starts zeroed. Linear probing without tombstones: no empty slot lies between a key's home and
 * the key. `capacity` is 0 or a power of two, and count <= capacity / 2. */
struct address_map {
    struct address_slot *slots;
    size_t count, capacity;
    unsigned shift; /* 64 - log2(capacity) */
};

void address_map_destroy(struct address_map *map);
/* False, and no change, when the key is there already. `value` is not ADDRESS_MAP_NONE. */
bool address_map_insert(struct address_map *map, uint64_t key, uint32_t value);
/* Both return the key's value, or ADDRESS_MAP_NONE. */
uint32_t address_map_find(const struct address_map *map, uint64_t key);
uint32_t address_map_remove(struct address_map *map, uint64_t key);
/* Starts loading the slot of a key that will be used soon. */
void address_map_prefetch(const struct address_map *map, uint64_t key);

#endif
