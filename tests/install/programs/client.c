/* Uses every backend of an installed library from two threads. It is both C and C++. */
#include <alloclab/alloclab.h>
#include <alloclab/backend.h>

#include <pthread.h>
#include <stdio.h>

static void *allocate(void *heap) {
    return alab_allocate((struct alab_heap *)heap, 100);
}

static bool works(const char *name) {
    struct alab_heap *heap = alab_open(name, NULL);
    pthread_t thread;
    void *theirs = NULL;
    if (!heap || pthread_create(&thread, NULL, allocate, heap) != 0) return false;
    void *ours = allocate(heap);
    pthread_join(thread, &theirs);
    bool distinct = ours && theirs && ours != theirs;
    alab_free(heap, ours);
    alab_free(heap, theirs);
    alab_close(heap);
    return distinct;
}

int main(void) {
    for (size_t i = 0; alab_backend_at(i); i++) {
        const char *name = alab_backend_at(i)->schema.name;
        if (!works(name)) return 1;
        puts(name);
    }
    return 0;
}
