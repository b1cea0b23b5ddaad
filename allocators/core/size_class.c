/* The tables are constants, because malloc can be called before any constructor. */
#include "allocators/core/size_class.h"

/* The eight classes above `base`, which is a power of two. */
#define EIGHTHS(each, first, base)                                                                 \
    each((first) + 0, (base) / 8 * 8, (base) / 8), each((first) + 1, (base) / 8 * 9, (base) / 8),  \
        each((first) + 2, (base) / 8 * 10, (base) / 8),                                            \
        each((first) + 3, (base) / 8 * 11, (base) / 8),                                            \
        each((first) + 4, (base) / 8 * 12, (base) / 8),                                            \
        each((first) + 5, (base) / 8 * 13, (base) / 8),                                            \
        each((first) + 6, (base) / 8 * 14, (base) / 8),                                            \
        each((first) + 7, (base) / 8 * 15, (base) / 8)

/* Calls `each(class, size of the class below, step up from that)`. */
#define ALL_CLASSES(each)                                                                          \
    each(0, 0, 16), each(1, 16, 16), each(2, 32, 16), each(3, 48, 16), each(4, 64, 16),            \
        each(5, 80, 16), each(6, 96, 16), each(7, 112, 16), EIGHTHS(each, 8, 128),                 \
        EIGHTHS(each, 16, 256), EIGHTHS(each, 24, 512), EIGHTHS(each, 32, 1024),                   \
        EIGHTHS(each, 40, 2048), EIGHTHS(each, 48, 4096), EIGHTHS(each, 56, 8192),                 \
        EIGHTHS(each, 64, 16384)

#define SIZE(size_class, below, step) [size_class] = ((below) + (step))
#define RANGE(size_class, below, step)                                                             \
    [(below) / ALAB_ALIGNMENT + 1 ...((below) + (step)) / ALAB_ALIGNMENT] = (size_class)

const uint16_t alab_class_sizes[] = {ALL_CLASSES(SIZE)};
const uint8_t alab_class_table[] = {ALL_CLASSES(RANGE)};
