/* The well-known mallocs that a bare name stands for. */
#ifndef HARNESS_ALLOCATORS_PEERS_H
#define HARNESS_ALLOCATORS_PEERS_H

#include <stdbool.h>

struct peer {
    const char *name;
    const char *summary;
    const char *package;    /* Debian's */
    const char *sonames[4]; /* the first one found is used */
    bool is_libc;           /* needs no preloading */
};

/* Ends with a zeroed entry. */
extern const struct peer peers[];

const struct peer *peer_named(const char *spec);

/* Where the dynamic loader would find the peer, without loading it. The caller frees the path.
 * Null when it is not installed. */
char *peer_locate(const struct peer *peer);
bool peer_is_installed(const struct peer *peer);

#endif
