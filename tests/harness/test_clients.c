/* Which loop a run's calls go through. */
#include "tests/support/unit.h"

#include "workloads/run/client.h"
#include "workloads/run/null_heap.h"

static struct client client_of(struct alab_heap *heap, enum run_touch touch) {
    static struct outcome outcome;
    struct run_method method = {PASS_TIME, touch};
    struct run run = {.heap = heap, .method = &method, .outcome = &outcome};
    run_init(&run);
    return *run_client(&run, 0);
}

UNIT_TEST(null_goes_through_the_loop_that_the_others_do) {
    struct alab_heap *heap = alab_open("slab", NULL);
    for (enum run_touch touch = TOUCH_NONE; touch <= TOUCH_ALL; touch++) {
        struct client null = client_of(&null_heap, touch);
        assert_int_equal(null.observed, client_of(heap, touch).observed);
        assert_true(null.touch <= TOUCH_FIRST);
    }
    alab_close(heap);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(null_goes_through_the_loop_that_the_others_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
