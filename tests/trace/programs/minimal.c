/* A small program to link in unusual ways. */
#include <stdio.h>
#include <stdlib.h>

static void *(*volatile allocate)(size_t);

int main(void) {
    allocate = malloc; /* in a position-dependent program, this gives it a symbol named malloc */
    free(allocate(1001));
    puts("ran");
    return 3;
}
