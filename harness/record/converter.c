#include "harness/record/converter.h"

#include <stdlib.h>

enum {
    PREFETCH_DISTANCE = 16,
    TIME_STEP_NS = 1000000, /* as fine as the recorder's clock can be trusted */
    EVENTS_PER_CALL = 2,    /* at most */
};

_Static_assert((int)CALL_MALLOC == TRACE_MALLOC && (int)CALL_CALLOC == TRACE_CALLOC &&
                   (int)CALL_ALIGNED == TRACE_ALIGNED,
               "an allocation's call is its kind");

static uint32_t number_thread(struct converter *converter, uint32_t thread) {
    uint32_t number = address_map_find(&converter->threads, thread);
    if (number != ADDRESS_MAP_NONE) return number;
    address_map_insert(&converter->threads, thread, converter->thread_count);
    return converter->thread_count++;
}

static inline struct trace_event *add_event(struct converter *converter, uint32_t thread,
                                            enum trace_kind kind, uint32_t block) {
    if (thread != converter->last_thread) {
        converter->last_thread = thread;
        converter->last_thread_number = number_thread(converter, thread);
    }
    struct trace_event *event = &converter->events.items[converter->events.count++];
    *event = (struct trace_event){.time_ns = converter->time_ns,
                                  .block = block,
                                  .thread = converter->last_thread_number,
                                  .kind = kind};
    return event;
}

/* The allocator has handed out an address that we hold to be in use. */
static void add_missed_free(struct converter *converter, const struct noted_call *call) {
    add_event(converter, call->thread, TRACE_FREE,
              live_table_remove(&converter->live, call->address));
    converter->missed_frees++;
}

static uint64_t requestor_of(struct converter *converter, uint64_t site) {
    uint32_t requestor = address_map_find(&converter->sites, site);
    if (requestor != ADDRESS_MAP_NONE) return requestor;
    address_map_insert(&converter->sites, site, converter->sites.count + 1);
    return converter->sites.count;
}

static inline struct trace_event *
add_allocation(struct converter *converter, const struct noted_call *call, enum trace_kind kind) {
    uint32_t block;
    while ((block = live_table_add(&converter->live, call->address)) == LIVE_NONE)
        add_missed_free(converter, call);
    struct trace_event *event = add_event(converter, call->thread, kind, block);
    event->size = call->size;
    if (call->site) event->requestor = requestor_of(converter, call->site);
    return event;
}

/* The block of the thread's innermost realloc, or LIVE_NONE. */
static uint32_t close_resize(struct converter *converter, uint32_t thread) {
    struct open_resize *resizes = converter->resizes.items;
    for (size_t i = converter->resizes.count; i--;) {
        if (resizes[i].thread != thread) continue;
        uint32_t block = resizes[i].block;
        for (converter->resizes.count--; i < converter->resizes.count; i++)
            resizes[i] = resizes[i + 1];
        return block;
    }
    return LIVE_NONE;
}

static void end_resize(struct converter *converter, const struct noted_call *call, bool succeeded) {
    uint32_t block = close_resize(converter, call->thread);
    if (block != LIVE_NONE) {
        while (!live_table_attach(&converter->live, call->address, block))
            add_missed_free(converter, call);
        if (succeeded) add_event(converter, call->thread, TRACE_RESIZE, block)->size = call->size;
    } else if (succeeded) {
        add_allocation(converter, call, TRACE_MALLOC);
        converter->unknown_resizes++;
    }
}

static void set_time(struct converter *converter, uint64_t now_ns) {
    if (!converter->started_ns) converter->started_ns = now_ns;
    if (now_ns < converter->started_ns) return;
    uint64_t time_ns = (now_ns - converter->started_ns) / TIME_STEP_NS * TIME_STEP_NS;
    if (time_ns > converter->time_ns) converter->time_ns = time_ns;
}

/* A thread that had no event gets no exit. */
static void end_thread(struct converter *converter, uint32_t thread) {
    for (size_t i = converter->ending_threads.count; i--;) {
        uint32_t *ending = converter->ending_threads.items;
        if (ending[i] != thread) continue;
        ending[i] = ending[--converter->ending_threads.count];
        break;
    }
    if (address_map_find(&converter->threads, thread) == ADDRESS_MAP_NONE) return;
    add_event(converter, thread, TRACE_THREAD_EXIT, 0);
    address_map_remove(&converter->threads, thread);
    converter->last_thread = 0;
}

static inline void convert(struct converter *converter, const struct noted_call *call) {
    unsigned kind = call->tag & ((1 << TAG_FAMILY_SHIFT) - 1);
    unsigned family = (uint8_t)call->tag >> TAG_FAMILY_SHIFT;
    unsigned alignment_log2 = (uint8_t)(call->tag >> TAG_ALIGNMENT_SHIFT);
    if (kind > CALL_THREAD_GONE || family > TRACE_FAMILY_NEW_ARRAY || alignment_log2 > 63 ||
        !call->thread) {
        converter->garbled_calls++;
    } else if (kind <= CALL_ALIGNED) {
        struct trace_event *event = add_allocation(converter, call, kind);
        event->family = family;
        event->alignment_log2 = alignment_log2;
    } else if (kind == CALL_FREE) {
        uint32_t block = live_table_remove(&converter->live, call->address);
        if (block == LIVE_NONE)
            converter->unknown_frees++;
        else
            add_event(converter, call->thread, TRACE_FREE, block)->family = family;
    } else if (kind == CALL_RESIZE_BEGIN) {
        uint32_t block = live_table_detach(&converter->live, call->address);
        array_push(&converter->resizes, (struct open_resize){call->thread, block});
    } else if (kind == CALL_RESIZE_END || kind == CALL_RESIZE_FAILED) {
        end_resize(converter, call, kind == CALL_RESIZE_END);
    } else if (kind == CALL_CLOCK) {
        set_time(converter, call->size);
    } else if (kind == CALL_THREAD_ENDING) {
        array_push(&converter->ending_threads, call->thread);
    } else {
        end_thread(converter, call->thread);
    }
}

void converter_add(struct converter *converter, const struct noted_call *calls, size_t count) {
    array_reserve(&converter->events, converter->events.count + count * EVENTS_PER_CALL);
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_DISTANCE < count)
            address_map_prefetch(&converter->live.blocks, calls[i + PREFETCH_DISTANCE].address);
        convert(converter, &calls[i]);
    }
}

void converter_finish(struct converter *converter) {
    array_reserve(&converter->events, converter->events.count + converter->ending_threads.count);
    while (converter->ending_threads.count)
        end_thread(converter, converter->ending_threads.items[converter->ending_threads.count - 1]);
}

void converter_destroy(struct converter *converter) {
    live_table_destroy(&converter->live);
    address_map_destroy(&converter->sites);
    address_map_destroy(&converter->threads);
    free(converter->events.items);
    free(converter->ending_threads.items);
    free(converter->resizes.items);
}
