/* cmocka, with the headers that it needs before it. */
#ifndef TESTS_SUPPORT_UNIT_H
#define TESTS_SUPPORT_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define UNIT_TEST(name) static void name(__attribute__((unused)) void **state)

/* Like assert_true, but the static analyser knows that nothing runs after a failure. */
#define require(condition)                                                                         \
    do {                                                                                           \
        if (condition) break;                                                                      \
        fail_msg("%s", #condition);                                                                \
        abort();                                                                                   \
    } while (0)

#define assert_contains(text, part)                                                                \
    do {                                                                                           \
        if (!strstr(text, part)) fail_msg("'%s' is not in '%s'", part, text);                      \
    } while (0)

#endif
