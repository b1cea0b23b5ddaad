#include "allocators/core/check.h"

#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

static struct iovec piece(const char *text) {
    return (struct iovec){(void *)text, strlen(text)};
}

void alab_report(const char *what, const char *place) {
    struct iovec line[] = {piece("alloclab: "), piece(what), piece(" ("), piece(place),
                           piece(")\n")};
    if (writev(STDERR_FILENO, line, sizeof line / sizeof line[0]) < 0) return;
}

void alab_abort(const char *what, const char *place) {
    alab_report(what, place);
    abort();
}
