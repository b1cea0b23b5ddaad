/* long_list SPEC: builds a list of ten million pairs, each linked through its first or last slot in
 * turn, collects it and prints its length. Run it with a small C stack. */
#include <alloclab/managed.h>

#include <stdio.h>

enum { LENGTH = 10 * 1000 * 1000 };

int main(int argc, char **argv) {
    static const struct alab_managed_class pair_class = {.name = "Pair"};
    struct alab_managed *heap = argc == 2 ? alab_managed_open(argv[1], NULL) : NULL;
    if (!heap) return 2;
    uint32_t index = alab_managed_define_class(heap, &pair_class);
    alab_value *list = alab_managed_push(heap, ALAB_NIL);
    for (int64_t i = 0; i < LENGTH; i++) {
        alab_value pair = alab_managed_new(heap, index, 2);
        if (!pair) return 1;
        alab_object_initialize(pair, i % 2, *list);
        alab_object_initialize(pair, 1 - i % 2, alab_integer(i));
        *list = pair;
    }
    if (!alab_managed_collect(heap, ALAB_COLLECT_COMPACT)) return 1;
    int64_t i = LENGTH;
    for (alab_value pair = *list; pair; pair = alab_object_get(pair, i % 2)) {
        i--;
        if (alab_object_get(pair, 1 - i % 2) != alab_integer(i)) return 1;
    }
    printf("%lld\n", (long long)(LENGTH - i));
    return !alab_managed_close(heap, NULL);
}
