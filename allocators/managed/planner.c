/* Decides which slot each object moves to: two-finger and sliding compaction over bitmaps. */
#include <alloclab/managed_compaction.h>

#include <stdlib.h>

enum { WORD_BITS = 64 };

/* A position among the pages, and the slots of its bitmap word that it has yet to visit. */
struct finger {
    struct alab_slot_page *page;
    uint32_t word;
    uint64_t pending;
};

static uint32_t word_count(const struct alab_slot_page *page) {
    return (uint32_t)(((uint64_t)page->slot_count + WORD_BITS - 1) / WORD_BITS);
}

static uint64_t movable_in(const struct alab_slot_page *page, uint32_t word) {
    return page->live[word] & ~(page->pinned ? page->pinned[word] : 0);
}

static uint64_t free_in(const struct alab_slot_page *page, uint32_t word) {
    uint32_t slots = page->slot_count - word * WORD_BITS;
    return ~page->live[word] & (slots < WORD_BITS ? (UINT64_C(1) << slots) - 1 : UINT64_MAX);
}

static bool is_before(struct alab_slot a, struct alab_slot b) {
    return a.page < b.page || (a.page == b.page && a.index < b.index);
}

/* Finds the first free slot from the finger's word on. It reads the bitmap afresh each time,
 * because sliding frees slots ahead of the finger. */
static bool first_free(struct finger *finger, const struct alab_slot_page *end,
                       struct alab_slot *slot) {
    for (; finger->page < end; finger->page++, finger->word = 0) {
        for (; finger->word < word_count(finger->page); finger->word++) {
            uint64_t vacant = free_in(finger->page, finger->word);
            if (!vacant) continue;
            slot->page = finger->page;
            slot->index = finger->word * WORD_BITS + (uint32_t)__builtin_ctzll(vacant);
            return true;
        }
    }
    return false;
}

static bool previous_movable(struct finger *finger, const struct alab_slot_page *first,
                             struct alab_slot *slot) {
    while (!finger->pending) {
        while (finger->word == 0) {
            if (finger->page == first) return false;
            finger->word = word_count(--finger->page);
        }
        finger->pending = movable_in(finger->page, --finger->word);
    }
    uint32_t bit = WORD_BITS - 1 - (uint32_t)__builtin_clzll(finger->pending);
    finger->pending ^= UINT64_C(1) << bit;
    *slot = (struct alab_slot){finger->page, finger->word * WORD_BITS + bit};
    return true;
}

static void relocate(struct alab_slot from, struct alab_slot to, alab_slot_mover *move,
                     void *context) {
    from.page->live[from.index / WORD_BITS] &= ~(UINT64_C(1) << from.index % WORD_BITS);
    to.page->live[to.index / WORD_BITS] |= UINT64_C(1) << to.index % WORD_BITS;
    if (move) move(from, to, context);
}

size_t alab_compaction_two_finger(struct alab_slot_page *pages, size_t count, alab_slot_mover *move,
                                  void *context) {
    if (count == 0) return 0;
    struct finger left = {.page = pages}, right = {.page = pages + count};
    size_t moved = 0;
    for (struct alab_slot from, to; first_free(&left, pages + count, &to) &&
                                    previous_movable(&right, pages, &from) && is_before(to, from);
         moved++)
        relocate(from, to, move, context);
    return moved;
}

size_t alab_compaction_slide(struct alab_slot_page *pages, size_t count, alab_slot_mover *move,
                             void *context) {
    struct finger hole = {.page = pages};
    size_t moved = 0;
    for (size_t i = 0; i < count; i++) {
        for (uint32_t word = 0; word < word_count(&pages[i]); word++) {
            for (uint64_t rest = movable_in(&pages[i], word); rest; rest &= rest - 1) {
                struct alab_slot to, from = {&pages[i], word * WORD_BITS + __builtin_ctzll(rest)};
                if (!first_free(&hole, pages + count, &to)) return moved;
                if (!is_before(to, from)) continue;
                relocate(from, to, move, context);
                moved++;
            }
        }
    }
    return moved;
}

static int by_sort_key(const void *a, const void *b) {
    uint64_t left = ((const struct alab_slot_page *)a)->sort_key;
    uint64_t right = ((const struct alab_slot_page *)b)->sort_key;
    return (left > right) - (left < right);
}

void alab_compaction_order_by_pins(struct alab_slot_page *pages, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint32_t pins = 0;
        for (uint32_t word = 0; pages[i].pinned && word < word_count(&pages[i]); word++)
            pins += (uint32_t)__builtin_popcountll(pages[i].live[word] & pages[i].pinned[word]);
        pages[i].sort_key = (uint64_t)(UINT32_MAX - pins) << 32 | (uint32_t)i;
    }
    if (count) qsort(pages, count, sizeof *pages, by_sort_key);
}

size_t alab_compaction_occupied(const struct alab_slot_page *pages, size_t count) {
    size_t occupied = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t any = 0;
        for (uint32_t word = 0; word < word_count(&pages[i]); word++) any |= pages[i].live[word];
        occupied += any != 0;
    }
    return occupied;
}
