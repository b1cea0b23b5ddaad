/* The tables are constants, because malloc can be called before any constructor. */
#include "allocators/core/size_class.h"

/* Each of these calls `each(class, size of the class below, step up from that)`. */
#define FOUR(each, first, below, step)                                                             \
    each(first, below, step), each((first) + 1, (below) + (step), step),                           \
        each((first) + 2, (below) + 2 * (step), step),                                             \
        each((first) + 3, (below) + 3 * (step), step)
#define EIGHT(each, first, below, step)                                                            \
    FOUR(each, first, below, step), FOUR(each, (first) + 4, (below) + 4 * (step), step)
#define SIXTEEN(each, first, below, step)                                                          \
    EIGHT(each, first, below, step), EIGHT(each, (first) + 8, (below) + 8 * (step), step)

/* `group` makes the `count` classes of one doubling. */
#define DOUBLING(each, group, count, number)                                                       \
    group(each, 16 + (number) * (count), 256 << (number), (256 << (number)) / (count))
#define SERIES(each, group, count)                                                                 \
    SIXTEEN(each, 0, 0, 16), DOUBLING(each, group, count, 0), DOUBLING(each, group, count, 1),     \
        DOUBLING(each, group, count, 2), DOUBLING(each, group, count, 3),                          \
        DOUBLING(each, group, count, 4), DOUBLING(each, group, count, 5),                          \
        DOUBLING(each, group, count, 6)

#define SIZE(size_class, below, step) [size_class] = ((below) + (step))
#define RANGE(size_class, below, step)                                                             \
    [(below) / ALAB_ALIGNMENT + 1 ...((below) + (step)) / ALAB_ALIGNMENT] = (size_class)

const uint16_t alab_class_sizes[] = {SERIES(SIZE, EIGHT, 8)};
const uint8_t alab_class_table[] = {SERIES(RANGE, EIGHT, 8)};
const uint16_t alab_fine_class_sizes[] = {SERIES(SIZE, SIXTEEN, 16)};
const uint8_t alab_fine_class_table[] = {SERIES(RANGE, SIXTEEN, 16)};
