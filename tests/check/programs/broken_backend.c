/* A backend that passes its calls to a sound one, but for the one defect that its spec names. Each
 * defect is named after the check that must find it. */
#include <alloclab/backend.h>

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define HEAP __attribute__((unused)) struct alab_heap *unused
#define UNUSED __attribute__((unused))

static struct alab_heap *sound, broken;
static __thread bool has_allocated;

static void *misalign(size_t size, HEAP) {
    char *block = alab_allocate(sound, size + 8);
    return size == 200 ? block + 8 : block;
}

static void *cap_alignment(size_t alignment, size_t size, HEAP) {
    return alab_allocate_aligned(sound, alignment > 4096 ? 4096 : alignment, size);
}

static void *accept_alignment_24(size_t alignment, size_t size, HEAP) {
    return alab_allocate_aligned(sound, alignment == 24 ? 32 : alignment, size);
}

static void *allocate_a_byte_short(size_t size, HEAP) {
    return alab_allocate(sound, size == 49 ? 48 : size);
}

static void *refuse_zero(size_t size, HEAP) {
    return size ? alab_allocate(sound, size) : NULL;
}

static void *zero_only_small(size_t count, size_t size, HEAP) {
    return count * size > 2048 ? alab_allocate(sound, count * size)
                               : alab_allocate_zeroed(sound, count, size);
}

static void *copy_whole_words(void *block, size_t size, HEAP) {
    void *moved = alab_allocate(sound, size);
    size_t old_size = block ? alab_usable_size(sound, block) : 0;
    if (block) memcpy(moved, block, (old_size < size ? old_size : size) / 8 * 8);
    alab_free(sound, block);
    return moved;
}

static size_t overstate_size(const void *block, HEAP) {
    size_t size = alab_usable_size(sound, block);
    return size == 64 ? size + 8 : size;
}

static void clear_too_much(void *block, size_t size, HEAP) {
    if (size == 32) memset(block, 0, 40);
    alab_free(sound, block);
}

static void *wrap_the_product(size_t count, size_t size, HEAP) {
    return alab_allocate_zeroed(sound, 1, count * size);
}

static void *fail_for_ever(size_t size, HEAP) {
    static bool has_run_out;
    void *block = has_run_out ? NULL : alab_allocate(sound, size);
    if (!block && size < 64) has_run_out = true;
    if (!block) errno = ENOMEM;
    return block;
}

static void clobber_errno(void *block, HEAP) {
    if (block && alab_usable_size(sound, block) > 100000) errno = EINVAL;
    alab_free(sound, block);
}

static void never_free(UNUSED void *block, HEAP) {
}

static void never_trim(HEAP) {
}

static void count_nothing_live(struct alab_statistics *statistics, HEAP) {
    statistics->live_bytes = 0;
}

static void *allocate_and_note(size_t size, HEAP) {
    has_allocated = true;
    return alab_allocate(sound, size);
}

static void drop_remote_frees(void *block, HEAP) {
    if (has_allocated) alab_free(sound, block);
}

static pthread_key_t exit_key;

static void wipe(void *block) {
    *(char *)block = 0;
}

static void *wipe_first_block_at_exit(size_t size, HEAP) {
    void *block = alab_allocate(sound, size);
    if (!has_allocated) pthread_setspecific(exit_key, block);
    has_allocated = true;
    return block;
}

/* As if the lock were taken before a fork and released only in the parent. */
static pid_t opener;

static void *hang_in_child(size_t size, HEAP) {
    while (getpid() != opener) pause();
    return alab_allocate(sound, size);
}

static struct alab_requestor *truncate_id(struct alab_requestor_id id, HEAP) {
    return alab_requestor_open(sound, (struct alab_requestor_id){(uint32_t)id.value});
}

static struct alab_requestor *keep_id_to_thread(struct alab_requestor_id id, HEAP) {
    return alab_requestor_open(sound, (struct alab_requestor_id){id.value + 16 * gettid()});
}

static void free_at_once(void *block, HEAP) {
    alab_free(sound, block);
}

static void *forget_to_copy(void **owner, size_t size, HEAP) {
    void *block = alab_resize_movable(sound, owner, size);
    return block ? memset(block, 0, size) : NULL;
}

static void ignore_pin(UNUSED void **owner, UNUSED bool pinned, HEAP) {
}

static void *crash(UNUSED size_t count, UNUSED size_t size, HEAP) {
    raise(SIGSEGV);
    return NULL;
}

/* --- Every other call goes to the sound heap --- */

#define FORWARD(type, name, parameters, ...)                                                       \
    static type forward_##name parameters {                                                        \
        return sound->ops.name(__VA_ARGS__);                                                       \
    }
// clang-format off
#define OPERATIONS(X) \
    X(void *, allocate, (size_t size, HEAP), size, sound) \
    X(void, free, (void *block, HEAP), block, sound) \
    X(void, free_sized, (void *block, size_t size, HEAP), block, size, sound) \
    X(void *, resize, (void *block, size_t size, HEAP), block, size, sound) \
    X(void *, allocate_zeroed, (size_t count, size_t size, HEAP), count, size, sound) \
    X(void *, allocate_aligned, (size_t alignment, size_t size, HEAP), alignment, size, sound) \
    X(size_t, usable_size, (const void *block, HEAP), block, sound) \
    X(void, trim, (HEAP), sound) \
    X(void, statistics, (struct alab_statistics *statistics, HEAP), statistics, sound) \
    X(void, close, (HEAP), sound) \
    X(struct alab_requestor *, requestor_open, (struct alab_requestor_id id, HEAP), id, sound) \
    X(void *, allocate_for, (struct alab_requestor *who, size_t size, HEAP), who, size, sound) \
    X(void, release, (struct alab_requestor *who, HEAP), who, sound) \
    X(bool, safepoint_join, (HEAP), sound) \
    X(void, safepoint_pass, (HEAP), sound) \
    X(void, safepoint_leave, (HEAP), sound) \
    X(void, free_at_safepoint, (void *block, HEAP), block, sound) \
    X(void *, allocate_movable, (size_t size, void **owner, HEAP), size, owner, sound) \
    X(void *, resize_movable, (void **owner, size_t size, HEAP), owner, size, sound) \
    X(void, free_movable, (void **owner, HEAP), owner, sound) \
    X(void, set_pinned, (void **owner, bool pinned, HEAP), owner, pinned, sound) \
    X(void, compact, (HEAP), sound)
// clang-format on
#define ENTRY(type, name, ...) .name = forward_##name,

OPERATIONS(FORWARD)

#define DEFECT(name, operation, function)                                                          \
    if (strcmp(defect, name) == 0) broken.ops.operation = function

static void plant(const char *defect) {
    DEFECT("interface", free_sized, NULL);
    DEFECT("alignment", allocate, misalign);
    DEFECT("aligned", allocate_aligned, cap_alignment);
    DEFECT("bad-alignment", allocate_aligned, accept_alignment_24);
    DEFECT("overlap", allocate, allocate_a_byte_short);
    DEFECT("zero-size", allocate, refuse_zero);
    DEFECT("zeroing", allocate_zeroed, zero_only_small);
    DEFECT("resize", resize, copy_whole_words);
    DEFECT("usable-size", usable_size, overstate_size);
    DEFECT("sized-free", free_sized, clear_too_much);
    DEFECT("overflow", allocate_zeroed, wrap_the_product);
    DEFECT("out-of-memory", allocate, fail_for_ever);
    DEFECT("errno", free, clobber_errno);
    DEFECT("reuse", free, never_free);
    DEFECT("trim", trim, never_trim);
    DEFECT("statistics", statistics, count_nothing_live);
    DEFECT("cross-thread", allocate, allocate_and_note);
    DEFECT("cross-thread", free, drop_remote_frees);
    DEFECT("thread-exit", allocate, wipe_first_block_at_exit);
    DEFECT("fork", allocate, hang_in_child);
    DEFECT("requestors", requestor_open, truncate_id);
    DEFECT("shared-requestors", requestor_open, keep_id_to_thread);
    DEFECT("safepoints", free_at_safepoint, free_at_once);
    DEFECT("moving", resize_movable, forget_to_copy);
    DEFECT("pinning", set_pinned, ignore_pin);
    DEFECT("crash", allocate_zeroed, crash);
}

struct settings {
    char defect[ALAB_OPTION_TEXT_BYTES];
    int base;
};

static const struct alab_option options[] = {
    {"defect", ALAB_OPTION_TEXT, offsetof(struct settings, defect), "", "what to get wrong"},
    {"base", ALAB_OPTION_CHOICE, offsetof(struct settings, base), "slab", "the sound backend",
     "slab|arena|fsa|nursery"},
    {0},
};

ALAB_API extern const struct alab_backend alab_plugin;

static struct alab_heap *open_heap(const char *spec, struct alab_error *error) {
    static const char *const bases[] = {"slab:release=demand", "arena", "fsa", "nursery:move=on"};
    struct settings settings;
    if (!alab_spec_parse(spec, &alab_plugin.schema, &settings, error)) return NULL;
    sound = alab_open(bases[settings.base], error);
    if (!sound) return NULL;
    broken = (struct alab_heap){{OPERATIONS(ENTRY)}, sound->capabilities};
    opener = getpid();
    pthread_key_create(&exit_key, wipe);
    plant(settings.defect);
    return &broken;
}

const struct alab_backend alab_plugin = {
    ALAB_BACKEND_VERSION, {"broken", "a sound backend with one defect", options}, open_heap};
