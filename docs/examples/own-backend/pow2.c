/* A whole backend: one free list for each power of two, under one lock. */
#include <alloclab/backend.h>

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>

enum { SMALLEST_ORDER = 5, ORDERS = 48 };
#define LARGEST_BYTES ((size_t)1 << (ORDERS - 3))

/* Just before each block, which lies in a cell of 1 << order bytes. */
struct header {
    char *cell;
    size_t order;
};

/* A process opens one of these, so it can be static. `lock` guards `free_cells`. */
static struct pow2 {
    struct alab_heap base;
    uint64_t chunk_bytes;
    pthread_mutex_t lock;
    void *free_cells[ORDERS]; /* linked through their first word */
} pow2 = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void lock(void) {
    pthread_mutex_lock(&pow2.lock);
}

static void unlock(void) {
    pthread_mutex_unlock(&pow2.lock);
}

static void push(size_t order, void *cell) {
    *(void **)cell = pow2.free_cells[order];
    pow2.free_cells[order] = cell;
}

static char *take_cell(size_t order) {
    size_t cell_bytes = (size_t)1 << order;
    if (!pow2.free_cells[order]) {
        size_t bytes = cell_bytes > pow2.chunk_bytes ? cell_bytes : pow2.chunk_bytes;
        char *chunk = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (chunk == MAP_FAILED) return NULL;
        for (size_t i = bytes / cell_bytes; i-- > 0;) push(order, chunk + i * cell_bytes);
    }
    void **cell = pow2.free_cells[order];
    if (cell) pow2.free_cells[order] = *cell;
    return (char *)cell;
}

static void *fail(int cause) {
    errno = cause;
    return NULL;
}

/* Every operation gets the heap last. With a static heap, few have a use for it. */
#define HEAP __attribute__((unused)) struct alab_heap *heap

static void *allocate_aligned(size_t alignment, size_t size, HEAP) {
    if (!alignment || alignment & (alignment - 1)) return fail(EINVAL);
    if (size > LARGEST_BYTES || alignment > LARGEST_BYTES) return fail(ENOMEM);
    if (alignment < sizeof(struct header)) alignment = sizeof(struct header);
    size_t order = SMALLEST_ORDER;
    while (((size_t)1 << order) < alignment + size) order++;
    lock();
    char *cell = take_cell(order);
    unlock();
    if (!cell) return fail(ENOMEM);
    struct header *block = (struct header *)(cell + alignment - (uintptr_t)cell % alignment);
    block[-1] = (struct header){cell, order};
    return block;
}

static void *allocate(size_t size, HEAP) {
    return allocate_aligned(16, size, heap);
}

static void free_block(void *block, HEAP) {
    if (!block) return;
    struct header header = ((struct header *)block)[-1];
    lock();
    push(header.order, header.cell);
    unlock();
}

static void free_sized(void *block, __attribute__((unused)) size_t size, HEAP) {
    free_block(block, heap);
}

static size_t usable_size(const void *block, HEAP) {
    const struct header *header = (const struct header *)block - 1;
    return (size_t)(header->cell + ((size_t)1 << header->order) - (const char *)block);
}

static void *allocate_zeroed(size_t count, size_t size, HEAP) {
    if (__builtin_mul_overflow(count, size, &size)) return fail(ENOMEM);
    void *block = allocate(size, heap);
    return block ? memset(block, 0, size) : NULL;
}

static void *resize(void *block, size_t size, HEAP) {
    if (!block) return allocate(size, heap);
    if (size && size <= usable_size(block, heap)) return block;
    void *moved = size ? allocate(size, heap) : NULL;
    if (moved) memcpy(moved, block, usable_size(block, heap));
    if (moved || !size) free_block(block, heap);
    return moved;
}

static void get_statistics(struct alab_statistics *statistics, HEAP) {
    alab_add_counter(statistics, "chunk_bytes", (double)pow2.chunk_bytes);
}

static void do_nothing(HEAP) {
}

static const struct alab_option options[] = {
    {"chunk", ALAB_OPTION_BYTES, offsetof(struct pow2, chunk_bytes), "64k",
     "how much to take from the OS at a time", .minimum = 4096, .maximum = 1 << 30},
    {0},
};

ALAB_API extern const struct alab_backend alab_plugin;

static struct alab_heap *open_heap(const char *spec, struct alab_error *error) {
    if (!alab_spec_parse(spec, &alab_plugin.schema, &pow2, error)) return NULL;
    pow2.base.capabilities = ALAB_HAS_USABLE_SIZE;
    pow2.base.ops = (struct alab_ops){
        .allocate = allocate,
        .free = free_block,
        .free_sized = free_sized,
        .resize = resize,
        .allocate_zeroed = allocate_zeroed,
        .allocate_aligned = allocate_aligned,
        .usable_size = usable_size,
        .trim = do_nothing,
        .statistics = get_statistics,
        .close = do_nothing,
    };
    pthread_atfork(lock, unlock, unlock);
    return &pow2.base;
}

const struct alab_backend alab_plugin = {
    .version = ALAB_BACKEND_VERSION,
    .schema = {"pow2", "a free list for each power of two", options},
    .open = open_heap,
};
