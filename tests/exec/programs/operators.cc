// Tests new and delete: as a program, as a C program's plug-in, and with -DREPLACES_OPERATORS as a
// program whose own basic operators every other form must reach.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <new>

#ifndef __cpp_sized_deallocation // clang leaves these undeclared by default
void operator delete(void *block, std::size_t size) noexcept;
void operator delete[](void *block, std::size_t size) noexcept;
void operator delete(void *block, std::size_t size, std::align_val_t alignment) noexcept;
void operator delete[](void *block, std::size_t size, std::align_val_t alignment) noexcept;
#endif

#define EXPECT(condition)                                                                          \
    if (!(condition)) return std::fprintf(stderr, "line %d: expected %s\n", __LINE__, #condition)

namespace {

volatile std::size_t huge = SIZE_MAX / 2 - 4096;
constexpr std::align_val_t wide{256};
int handler_calls, own_news, own_deletes;

void give_up_on_second_call() {
    if (++handler_calls == 2) std::set_new_handler(nullptr);
}

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): the calls that must fail give no block
template <typename Call> bool throws_bad_alloc(Call call) {
    try {
        call();
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

int test_success() {
    operator delete(operator new(0));
    operator delete(operator new(10), 10);
    operator delete(operator new(10, std::nothrow), std::nothrow);
    operator delete[](operator new[](10));
    operator delete[](operator new[](10), 10);
    operator delete[](operator new[](10, std::nothrow), std::nothrow);
#ifdef REPLACES_OPERATORS
    EXPECT(own_news == 6 && own_deletes == 6);
#else
    EXPECT(own_news == 0 && own_deletes == 0);
#endif
    void *blocks[] = {operator new(10, wide),
                      operator new(10, wide),
                      operator new(10, wide, std::nothrow),
                      operator new[](10, wide),
                      operator new[](10, wide),
                      operator new[](10, wide, std::nothrow)};
    bool are_aligned = true;
    for (void *block : blocks) are_aligned &= block && std::uintptr_t(block) % 256 == 0;
    operator delete(blocks[0], wide);
    operator delete(blocks[1], 10, wide);
    operator delete(blocks[2], wide, std::nothrow);
    operator delete[](blocks[3], wide);
    operator delete[](blocks[4], 10, wide);
    operator delete[](blocks[5], wide, std::nothrow);
    EXPECT(are_aligned);
    return 0;
}

int test_failure() {
    EXPECT(throws_bad_alloc([] { return operator new(huge); }));
    EXPECT(throws_bad_alloc([] { return operator new[](huge, wide); }));
    EXPECT(!operator new(huge, std::nothrow) && !operator new[](huge, wide, std::nothrow));
    handler_calls = 0;
    std::set_new_handler(give_up_on_second_call);
    EXPECT(throws_bad_alloc([] { return operator new(huge, wide); }) && handler_calls == 2);
    std::set_new_handler([] { throw std::bad_alloc(); });
    EXPECT(!operator new[](huge, std::nothrow) && !operator new(huge, wide, std::nothrow));
    std::set_new_handler(nullptr);
    return 0;
}
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

} // namespace

#ifdef REPLACES_OPERATORS
void *operator new(std::size_t size) {
    own_news++;
    char *start = static_cast<char *>(std::malloc(size + 16));
    if (!start) throw std::bad_alloc();
    return start + 16;
}

void operator delete(void *block) noexcept {
    own_deletes++;
    if (block) std::free(static_cast<char *>(block) - 16);
}
#endif

extern "C" int test_operators() {
    return test_success() || test_failure();
}

int main() {
    return test_operators() || std::puts("ok") < 0;
}
