/* Keeps every thousandth of a million pairs in a list, which a foreign object holds. */
#include <alloclab/managed.h>

#include <stdio.h>
#include <stdlib.h>

struct queue {
    alab_value first;
};

static void mark_queue(void *data, struct alab_tracer *tracer) {
    alab_tracer_mark_movable(tracer, ((struct queue *)data)->first);
}

static void compact_queue(void *data, struct alab_tracer *tracer) {
    struct queue *queue = data;
    queue->first = alab_tracer_location(tracer, queue->first);
}

static void release_queue(void *data, size_t bytes) {
    (void)bytes;
    free(data);
}

static const struct alab_managed_class pair_class = {.name = "Pair"};
static const struct alab_managed_class queue_class = {
    .name = "Queue", .mark = mark_queue, .compact = compact_queue, .release = release_queue};

int main(int argc, char **argv) {
    struct alab_error error;
    struct alab_managed *heap = alab_managed_open(argc > 1 ? argv[1] : "managed", &error);
    if (!heap) return fprintf(stderr, "%s\n", error.message), 1;
    uint32_t pair_index = alab_managed_define_class(heap, &pair_class);
    uint32_t queue_index = alab_managed_define_class(heap, &queue_class);

    struct queue *queue = calloc(1, sizeof *queue);
    alab_value *owner = /* a handle, which follows the object when it moves */
        alab_managed_push(heap,
                          alab_managed_new_foreign(heap, queue_index, 0, queue, sizeof *queue));
    if (!queue || !*owner) return 1;

    for (int64_t i = 0; i < 1000000; i++) {
        alab_value pair = alab_managed_new(heap, pair_index, 2); /* may move everything */
        if (!pair) return 1;
        alab_managed_set(heap, pair, 0, alab_integer(i));
        if (i % 1000) continue;
        alab_managed_set(heap, pair, 1, queue->first);
        queue->first = pair;
        alab_managed_barrier(heap, *owner, pair);
    }

    uint64_t id = alab_managed_id(heap, queue->first);
    alab_managed_collect(heap, ALAB_COLLECT_COMPACT);
    alab_value first = alab_managed_find_id(heap, id);
    printf("%lld\n", (long long)alab_integer_of(alab_object_get(first, 0))); /* 999000 */
    return alab_managed_close(heap, &error) ? 0 : 1;
}
