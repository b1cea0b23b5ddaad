/* Gives threads their lanes and blocks their slots, and finds where one lane waits for another. */
#include "workloads/trace/replay/planner.h"

#include "workloads/trace/replay/window.h"

#include <stdlib.h>

enum { LEAST_DRIFT_BYTES = 64 * 1024, DRIFT_SHARE_OF_PEAK = 200, LEAST_LEAD_BYTES = 16 << 20 };

typedef ARRAY_OF(uint32_t) index_stack;

/* Calls are numbered through the whole trace, from 1. */
struct block {
    uint64_t last_call;
    uint32_t slot, last_lane;
    bool is_fixed;
};

struct lane {
    index_stack emptied;   /* slots that only this lane may reuse before the window ends */
    uint64_t last_call;    /* the lane is in the window if this is */
    uint64_t awaited_call; /* the latest call that it has waited for, */
    uint32_t awaited_lane; /* and whose that was */
    uint64_t moved_bytes;  /* allocated plus freed, in this window */
    uint64_t requestor;
};

struct planner {
    struct plan_settings settings;
    int fd;
    struct plan_header header;
    struct plan_totals totals;
    struct window window;
    uint64_t calls_written;                 /* so later numbers are in the window */
    uint64_t moved_bytes, most_moved_bytes; /* in this window: by all lanes, and by any one */
    uint64_t handed_bytes; /* of blocks that went from one lane to another within this window */
    ARRAY_OF(struct block) blocks;
    ARRAY_OF(struct lane) lanes;
    index_stack lane_of_thread, vacant_lanes, spare_slots;
};

struct planner *planner_open(int fd, const struct plan_settings *settings) {
    struct planner *planner = memory_zeroed(1, sizeof *planner);
    planner->fd = fd;
    planner->settings = *settings;
    planner->header.lane_count = 1;
    planner->header.names_requestors = settings->requestor != REQUESTOR_NONE;
    array_push(&planner->lanes, (struct lane){0});
    return planner;
}

static uint32_t lane_for_new_thread(struct planner *planner, uint32_t thread) {
    if (thread == 0 || planner->settings.one_thread) return 0;
    index_stack *vacant = &planner->vacant_lanes;
    if (vacant->count) return vacant->items[--vacant->count];
    array_push(&planner->lanes, (struct lane){0});
    return planner->header.lane_count++;
}

static uint32_t lane_of(struct planner *planner, uint32_t thread) {
    if (thread == planner->lane_of_thread.count)
        array_push(&planner->lane_of_thread, lane_for_new_thread(planner, thread));
    return planner->lane_of_thread.items[thread];
}

static bool end_window(struct planner *planner, struct alab_error *error) {
    struct window *window = &planner->window;
    for (size_t i = 0; i < window->lanes.count; i++) {
        struct lane *lane = &planner->lanes.items[window->lanes.items[i]];
        for (size_t j = 0; j < lane->emptied.count; j++)
            array_push(&planner->spare_slots, lane->emptied.items[j]);
        free(lane->emptied.items);
        lane->emptied = (index_stack){0};
        lane->moved_bytes = 0;
    }
    planner->calls_written += window->calls.count;
    planner->moved_bytes = planner->most_moved_bytes = planner->handed_bytes = 0;
    return window_write(window, planner->fd, &planner->header, error);
}

static uint64_t bytes_moved_by(const struct trace_event *event) {
    if (event->kind == TRACE_THREAD_EXIT) return 0;
    if (event->kind != TRACE_RESIZE) return event->size;
    return event->size > event->old_size ? event->size - event->old_size
                                         : event->old_size - event->size;
}

/* However the lanes of a window interleave, the live bytes stay this close to a recorded value:
 * what all lanes but the busiest one move. */
static bool would_drift(const struct planner *planner, const struct lane *lane, uint64_t moved) {
    uint64_t most = planner->most_moved_bytes;
    if (lane->moved_bytes + moved > most) most = lane->moved_bytes + moved;
    uint64_t drift = planner->moved_bytes + moved - most;
    return drift > LEAST_DRIFT_BYTES &&
           drift > planner->totals.peak_live_bytes / DRIFT_SHARE_OF_PEAK;
}

/* A producer waits for nobody, so all that it hands over within a window may be live at once. */
static bool producer_could_run_away(const struct planner *planner) {
    return planner->handed_bytes > LEAST_LEAD_BYTES &&
           planner->handed_bytes > planner->totals.peak_live_bytes;
}

static bool make_room(struct planner *planner, struct lane *lane, uint64_t moved,
                      struct alab_error *error) {
    bool is_full = planner->window.calls.count == planner->settings.window_events ||
                   producer_could_run_away(planner) ||
                   (planner->settings.keep_in_step && would_drift(planner, lane, moved));
    if (is_full && !end_window(planner, error)) return false;
    planner->moved_bytes += moved;
    lane->moved_bytes += moved;
    if (lane->moved_bytes > planner->most_moved_bytes)
        planner->most_moved_bytes = lane->moved_bytes;
    return true;
}

static uint32_t take_slot(struct planner *planner, struct lane *lane) {
    index_stack *stack = lane->emptied.count ? &lane->emptied : &planner->spare_slots;
    return stack->count ? stack->items[--stack->count] : (uint32_t)planner->header.slot_count++;
}

static bool is_handed_over(const struct planner *planner, const struct block *block,
                           uint32_t lane_number) {
    return block->last_lane != lane_number && block->last_call > planner->calls_written;
}

/* The gate that a lane must pass before it uses a block that is handed over to it, or 0. */
static uint32_t gate_for(struct planner *planner, uint32_t lane_number, const struct block *block) {
    struct lane *lane = &planner->lanes.items[lane_number];
    if (block->last_lane == lane->awaited_lane && block->last_call <= lane->awaited_call) return 0;
    lane->awaited_lane = block->last_lane;
    lane->awaited_call = block->last_call;
    struct window *window = &planner->window;
    window->calls.items[block->last_call - planner->calls_written - 1].opens = ++window->gate_count;
    return window->gate_count;
}

static uint64_t requestor_of(const struct planner *planner, const struct trace_event *event) {
    if (planner->settings.requestor == REQUESTOR_NONE) return 0;
    return planner->settings.requestor == REQUESTOR_THREAD ? event->thread + 1ULL
                                                           : event->requestor;
}

static void plan_block_call(struct planner *planner, const struct trace_event *event,
                            struct planned_call *call) {
    struct lane *lane = &planner->lanes.items[call->lane];
    array_reserve(&planner->blocks, (size_t)event->block + 1);
    struct block *block = &planner->blocks.items[event->block];
    if (trace_event_allocates(event)) {
        block->slot = take_slot(planner, lane);
        block->is_fixed = event->kind == TRACE_ALIGNED;
        call->requestor = requestor_of(planner, event);
        call->changes_requestor = call->requestor != lane->requestor;
        lane->requestor = call->requestor;
    } else if (is_handed_over(planner, block, call->lane)) {
        call->waits_for = gate_for(planner, call->lane, block);
        planner->handed_bytes += event->kind == TRACE_FREE ? event->size : event->old_size;
    }
    if (event->kind == TRACE_FREE) array_push(&lane->emptied, block->slot);
    block->last_call = lane->last_call;
    block->last_lane = call->lane;
    call->slot = block->slot;
    call->is_fixed = block->is_fixed;
}

static void count(struct plan_totals *totals, const struct trace_event *event) {
    totals->operations++;
    if (event->kind == TRACE_RESIZE) totals->live_bytes -= event->old_size;
    totals->live_bytes += event->kind == TRACE_FREE ? -event->size : event->size;
    if (totals->live_bytes > totals->peak_live_bytes) totals->peak_live_bytes = totals->live_bytes;
    if (trace_event_allocates(event) && event->requestor) totals->has_requestors = true;
}

static bool add_event(struct planner *planner, const struct trace_event *event,
                      struct alab_error *error) {
    uint32_t lane_number = lane_of(planner, event->thread);
    if (event->kind == TRACE_THREAD_EXIT && lane_number == 0) return true; /* the worker's own */
    struct lane *lane = &planner->lanes.items[lane_number];
    struct window *window = &planner->window;
    if (!make_room(planner, lane, bytes_moved_by(event), error)) return false;
    if (lane->last_call <= planner->calls_written) array_push(&window->lanes, lane_number);
    lane->last_call = planner->calls_written + window->calls.count + 1;

    struct planned_call call = {
        .size = event->size,
        .old_size = event->kind == TRACE_RESIZE ? event->old_size : 0,
        .lane = lane_number,
        .kind = event->kind,
        .alignment_log2 = event->kind == TRACE_ALIGNED ? event->alignment_log2 : 0,
    };
    if (event->kind == TRACE_THREAD_EXIT) {
        array_push(&planner->vacant_lanes, lane_number);
        lane->requestor = 0;
    } else {
        plan_block_call(planner, event, &call);
        count(&planner->totals, event);
    }
    array_push(&window->calls, call);
    return true;
}

bool planner_add(struct planner *planner, const struct trace_event *events, size_t count,
                 struct alab_error *error) {
    for (size_t i = 0; i < count; i++)
        if (!add_event(planner, &events[i], error)) return false;
    return true;
}

bool planner_finish(struct planner *planner, struct plan_totals *totals, struct alab_error *error) {
    *totals = planner->totals;
    totals->threads = (uint32_t)planner->lane_of_thread.count;
    totals->lanes = planner->header.lane_count;
    return end_window(planner, error) && plan_write_header(planner->fd, &planner->header, error);
}

void planner_close(struct planner *planner) {
    for (size_t i = 0; i < planner->lanes.count; i++) free(planner->lanes.items[i].emptied.items);
    window_free(&planner->window);
    free(planner->blocks.items);
    free(planner->lanes.items);
    free(planner->lane_of_thread.items);
    free(planner->vacant_lanes.items);
    free(planner->spare_slots.items);
    free(planner);
}
