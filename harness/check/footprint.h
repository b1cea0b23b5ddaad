/* The pages that a check's blocks have been on, and how many of them are still resident. Unlike
 * RSS, this counts nothing else: no stacks, no metadata, no sanitizer's shadow. There is one set,
 * for one thread at a time. */
#ifndef HARNESS_CHECK_FOOTPRINT_H
#define HARNESS_CHECK_FOOTPRINT_H

#include <stddef.h>

/* A block of this size has about a page to itself. A round is a batch of them. */
enum { FOOTPRINT_BLOCK_BYTES = 4000, FOOTPRINT_ROUND_BLOCKS = 128, FOOTPRINT_ROUNDS = 64 };

void footprint_start(void);
/* Writes to each page of a new block, which must not be null, and returns the block. */
void *footprint_add(void *block, size_t size);
/* Fails the check if over half of the bytes added are resident. `after` says what should have
 * freed them. */
void footprint_expect_small(const char *after);

#endif
