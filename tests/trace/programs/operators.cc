// Every form of new and delete, and what each does when memory runs out. Built as a program, as a
// plug-in, and with two of the operators replaced.
#include <cstdint>
#include <cstdlib>
#include <new>

static int replaced_calls;

#ifdef REPLACES_OPERATORS
// With a header, so that a delete that went straight to free would crash.
void *operator new(std::size_t size) {
    replaced_calls++;
    char *block = static_cast<char *>(std::malloc(size + 16));
    if (!block) throw std::bad_alloc();
    return block + 16;
}

void operator delete(void *block) noexcept {
    replaced_calls--;
    std::free(static_cast<char *>(block) - 16);
}
#endif

// Declared here because clang offers the sized forms only on request.
void operator delete(void *, std::size_t) noexcept;
void operator delete[](void *, std::size_t) noexcept;
void operator delete(void *, std::size_t, std::align_val_t) noexcept;
void operator delete[](void *, std::size_t, std::align_val_t) noexcept;

static void all_forms() {
    const std::align_val_t wide{64};
    operator delete(operator new(1001));
    operator delete (operator new(1002), std::size_t{1002});
    operator delete(operator new(1003, std::nothrow), std::nothrow);
    operator delete(operator new(1004, wide), wide);
    operator delete (operator new(1005, wide), std::size_t{1005}, wide);
    operator delete(operator new(1006, wide, std::nothrow), wide, std::nothrow);
    operator delete[](operator new[](1011));
    operator delete[](operator new[](1012), std::size_t{1012});
    operator delete[](operator new[](1013, std::nothrow), std::nothrow);
    operator delete[](operator new[](1014, wide), wide);
    operator delete[](operator new[](1015, wide), std::size_t{1015}, wide);
    operator delete[](operator new[](1016, wide, std::nothrow), wide, std::nothrow);
}

static int handler_calls;

static void give_up_the_second_time() {
    if (++handler_calls == 2) std::set_new_handler(nullptr);
}

[[maybe_unused]] static bool fails_properly() {
    volatile std::size_t huge = SIZE_MAX / 4;
    void *volatile block = operator new[](huge, std::nothrow);
    if (block) std::abort();
    std::set_new_handler(give_up_the_second_time);
    try {
        operator delete(operator new(huge));
    } catch (const std::bad_alloc &) {
        return handler_calls == 2;
    }
    return false;
}

extern "C" __attribute__((visibility("default"))) int exercise_operators() {
    all_forms();
#ifndef REPLACES_OPERATORS
    if (!fails_properly()) return 1;
#endif
    void *volatile block = std::malloc(1020);
    std::free(block);
    return replaced_calls;
}

int main() {
    return exercise_operators();
}
