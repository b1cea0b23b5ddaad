/* Loads the library named by its argument while a thread is already running. That thread allocates,
 * and exits only after dlclose. */
#include <alloclab/alloclab.h>

#include <dlfcn.h>
#include <pthread.h>

static pthread_barrier_t step;
static struct alab_heap *heap;

static void *allocate_once_loaded(__attribute__((unused)) void *nothing) {
    pthread_barrier_wait(&step);
    void *block = alab_allocate(heap, 100);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return block;
}

int main(int argc, char **argv) {
    pthread_t thread;
    pthread_barrier_init(&step, NULL, 2);
    if (argc != 2 || pthread_create(&thread, NULL, allocate_once_loaded, NULL) != 0) return 1;
    void *library = dlopen(argv[1], RTLD_NOW), *block = NULL;
    if (!library) return 2;
    heap = ((__typeof__(alab_open) *)dlsym(library, "alab_open"))("slab", NULL);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    alab_close(heap);
    dlclose(library);
    pthread_barrier_wait(&step);
    pthread_join(thread, &block);
    return block ? 0 : 3;
}
