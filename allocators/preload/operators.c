/* C++'s 8 forms of new and 12 of delete, in C so that no C++ runtime joins the program.
 *
 * Only the four basic forms use the heap. The others call a basic one by its exported name, as the
 * standard demands, because a program may have replaced it. When memory runs out, the program's own
 * C++ runtime takes over the call: it tries malloc again, runs the new_handler, and throws. */
#include "allocators/preload/preload.h"

#include <dlfcn.h>

#define NEW _Znwm
#define NEW_ALIGNED _ZnwmSt11align_val_t
#define DELETE _ZdlPv
#define DELETE_ALIGNED _ZdlPvSt11align_val_t
#define CALLER __builtin_return_address(0)

typedef void *any_new(size_t size, uintptr_t second, uintptr_t third);

static void *object_of(const void *address) {
    Dl_info info;
    return address && dladdr(address, &info) ? info.dli_fbase : NULL;
}

/* The handle stays open, so that the answer stays good. */
static void *definition_in(const char *library, const char *symbol) {
    void *handle = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
    void *function = handle ? dlsym(handle, symbol) : NULL;
    return object_of(function) == object_of(&alab_preload) ? NULL : function;
}

/* The next definition may be another allocator's. A plug-in's runtime is not in that search. */
static void *find_in_runtime(const char *symbol, const void *caller) {
    void *function = dlsym(RTLD_NEXT, symbol);
    if (function && object_of(function) == object_of(dlsym(RTLD_NEXT, "__cxa_throw")))
        return function;
    Dl_info info;
    function = definition_in("libstdc++.so.6", symbol);
    if (!function) function = definition_in("libc++.so.1", symbol);
    if (!function && dladdr(caller, &info)) function = definition_in(info.dli_fname, symbol);
    return function;
}

/* The runtime's definition of the enclosing operator, or null. */
#define RUNTIME_FORM()                                                                             \
    __extension__({                                                                                \
        static _Atomic(void *) found;                                                              \
        if (!found) found = find_in_runtime(__func__, CALLER);                                     \
        (any_new *)(void *)found;                                                                  \
    })

static void *retry_or_throw(any_new *runtime_form, size_t size, size_t alignment) {
    ALAB_CHECK(runtime_form, "out of memory in operator new, with no C++ runtime to throw");
    return runtime_form(size, alignment, 0);
}

/* --- The basic forms --- */

EXPORTED void *NEW(size_t size);
EXPORTED void *NEW_ALIGNED(size_t size, size_t alignment);
EXPORTED void DELETE(void *block);
EXPORTED void DELETE_ALIGNED(void *block, size_t alignment);

void *NEW(size_t size) {
    void *block = preload_allocate(size);
    return ALAB_LIKELY(block) ? block : retry_or_throw(RUNTIME_FORM(), size, 0);
}

void *NEW_ALIGNED(size_t size, size_t alignment) {
    void *block = alab_allocate_aligned(preload_heap(), alignment, size);
    return ALAB_LIKELY(block) ? block : retry_or_throw(RUNTIME_FORM(), size, alignment);
}

void DELETE(void *block) {
    preload_free(block);
}

void DELETE_ALIGNED(void *block, __attribute__((unused)) size_t alignment) {
    preload_free(block);
}

/* --- The forms that only pass the call on --- */

#pragma GCC diagnostic ignored "-Wunused-parameter"
#define DEFINE(type, symbol, parameters, call)                                                     \
    EXPORTED type symbol parameters;                                                               \
    type symbol parameters {                                                                       \
        return call;                                                                               \
    }

// clang-format off
// NOLINTBEGIN(misc-unused-parameters): the ABI fixes the signatures
DEFINE(void *, _Znam, (size_t size), NEW(size))
DEFINE(void *, _ZnamSt11align_val_t, (size_t size, size_t alignment), NEW_ALIGNED(size, alignment))

DEFINE(void, _ZdlPvm, (void *block, size_t size), DELETE(block))
DEFINE(void, _ZdlPvRKSt9nothrow_t, (void *block, void *nothrow), DELETE(block))
DEFINE(void, _ZdaPv, (void *block), DELETE(block))
DEFINE(void, _ZdaPvm, (void *block, size_t size), _ZdaPv(block))
DEFINE(void, _ZdaPvRKSt9nothrow_t, (void *block, void *nothrow), _ZdaPv(block))

DEFINE(void, _ZdlPvmSt11align_val_t, (void *block, size_t size, size_t alignment),
       DELETE_ALIGNED(block, alignment))
DEFINE(void, _ZdlPvSt11align_val_tRKSt9nothrow_t, (void *block, size_t alignment, void *nothrow),
       DELETE_ALIGNED(block, alignment))
DEFINE(void, _ZdaPvSt11align_val_t, (void *block, size_t alignment),
       DELETE_ALIGNED(block, alignment))
DEFINE(void, _ZdaPvmSt11align_val_t, (void *block, size_t size, size_t alignment),
       _ZdaPvSt11align_val_t(block, alignment))
DEFINE(void, _ZdaPvSt11align_val_tRKSt9nothrow_t, (void *block, size_t alignment, void *nothrow),
       _ZdaPvSt11align_val_t(block, alignment))
// NOLINTEND(misc-unused-parameters)
// clang-format on

/* --- nothrow. C cannot catch, so all but a plain success is left to the runtime's form. --- */

static __typeof__(NEW) own_new __attribute__((alias("_Znwm")));
static __typeof__(NEW) own_array_new __attribute__((alias("_Znam")));
static __typeof__(NEW_ALIGNED) own_aligned_new __attribute__((alias("_ZnwmSt11align_val_t")));
static __typeof__(NEW_ALIGNED) own_aligned_array_new __attribute__((alias("_ZnamSt11align_val_t")));

/* The compiler must not assume that an exported name still means its alias. */
static bool is_same(void *volatile exported, void *own) {
    return exported == own;
}

static void *try_new(size_t size) {
    bool is_ours = is_same(NEW, own_new) && is_same(_Znam, own_array_new);
    return is_ours ? preload_allocate(size) : NULL;
}

static void *try_aligned_new(size_t size, size_t alignment) {
    bool is_ours = is_same(NEW_ALIGNED, own_aligned_new) &&
                   is_same(_ZnamSt11align_val_t, own_aligned_array_new);
    return is_ours ? alab_allocate_aligned(preload_heap(), alignment, size) : NULL;
}

/* `second` is the alignment or the nothrow tag. Linux's ABIs allow a surplus argument. */
#define DEFINE_NOTHROW(symbol, attempt)                                                            \
    EXPORTED any_new symbol;                                                                       \
    void *symbol(size_t size, uintptr_t second, uintptr_t third) {                                 \
        void *block = attempt;                                                                     \
        any_new *runtime_form = ALAB_LIKELY(block) ? NULL : RUNTIME_FORM();                        \
        return runtime_form ? runtime_form(size, second, third) : block;                           \
    }

DEFINE_NOTHROW(_ZnwmRKSt9nothrow_t, try_new(size))
DEFINE_NOTHROW(_ZnamRKSt9nothrow_t, try_new(size))
DEFINE_NOTHROW(_ZnwmSt11align_val_tRKSt9nothrow_t, try_aligned_new(size, second))
DEFINE_NOTHROW(_ZnamSt11align_val_tRKSt9nothrow_t, try_aligned_new(size, second))
