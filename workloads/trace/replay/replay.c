/* Loads one window at a time with the clock stopped, and sets its lanes to work. */
#include "workloads/trace/replay/replay.h"

#include "workloads/run/gate.h"
#include "workloads/trace/replay/lane.h"

#include <string.h>

struct replay {
    struct run *run;
    struct plan_header header;
    off_t offset; /* of the next window */
    struct plan_window *window;
    struct replay_lane *lanes;
};

static void read_plan(struct replay *replay, void *into, size_t bytes) {
    if (pread(replay->run->input_fd, into, bytes, replay->offset) != (ssize_t)bytes)
        run_fail(replay->run, "cannot read the replay plan at byte %lld",
                 (long long)replay->offset);
    replay->offset += (off_t)bytes;
}

static void make_lanes(struct replay *replay, bool may_move) {
    struct run *run = replay->run;
    const struct plan_header *header = &replay->header;
    bool verifies = run->method->pass == PASS_VERIFY;
    bool uses_requestors = header->names_requestors && alab_has(run->heap, ALAB_HAS_REQUESTORS);
    struct replay_lane model = {
        .slots = run_table(run, header->slot_count, sizeof(void *)),
        .gates = run_table(run, header->most_gates, sizeof *model.gates),
        .verified_sizes = verifies ? run_table(run, header->slot_count, sizeof(uint64_t)) : NULL,
    };
    if (header->lane_count > RUN_MAX_THREADS)
        run_unsupported(run,
                        "%u threads at once, and the limit is %d; --threads one replays any number",
                        header->lane_count, RUN_MAX_THREADS);
    run_reserve_threads(run, header->lane_count);
    replay->lanes = run_table(run, header->lane_count, sizeof *replay->lanes);
    for (uint32_t i = 0; i < header->lane_count; i++) {
        struct replay_lane *lane = &replay->lanes[i];
        *lane = model;
        lane->client = run_client(run, i);
        lane->client->moves &= may_move;
        lane->is_plain = !lane->client->observed && !may_move && !header->names_requestors;
        if (uses_requestors)
            lane->known = run_table(run, LANE_KNOWN_REQUESTORS, sizeof *lane->known);
    }
    if (header->names_requestors && !uses_requestors)
        run_note(run, "It has no requestors, so their blocks share one heap.");
    if (replay->lanes[0].client->moves)
        run_note(run, "Blocks were movable, except those allocated with an alignment.");
}

/* The life of one recorded thread, which may span many windows. */
static void live_in_lane(struct client *client, void *context) {
    struct replay_lane *lane = context;
    do {
        if (!lane->next) {
            gate_open(&lane->has_stopped);
            gate_pass(&lane->may_start);
        }
        if (lane_advance(lane) == STEP_END) lane->next = NULL;
    } while (!lane->next);

    if (step_code(*lane->next) != STEP_END) {
        run_start_successor(client, live_in_lane, lane);
        return;
    }
    lane->next = NULL;
    lane->has_thread = false;
    gate_open(&lane->has_stopped);
}

static const struct plan_lane_entry *entries_of(const struct plan_window *window) {
    return (const struct plan_lane_entry *)(window + 1);
}

/* Leaves every lane of the window with a thread that stands before its first step. */
static void load_window(struct replay *replay) {
    struct plan_window *window = replay->window;
    read_plan(replay, window, sizeof *window);
    read_plan(replay, window + 1, window->bytes - sizeof *window);
    memset(replay->lanes[0].gates, 0, window->gate_count * sizeof *replay->lanes[0].gates);
    const struct plan_lane_entry *entries = entries_of(window);
    const uint64_t *steps = (const uint64_t *)(entries + window->lane_count);
    for (uint32_t i = 0; i < window->lane_count; i++) {
        struct replay_lane *lane = &replay->lanes[entries[i].lane];
        if (entries[i].lane != 0 && !lane->has_thread) {
            lane->has_thread = true;
            run_start_thread(replay->run, entries[i].lane, live_in_lane, lane);
            gate_pass(&lane->has_stopped);
        }
        lane->next = steps + entries[i].first_step;
    }
}

static void play_window(struct replay *replay) {
    const struct plan_lane_entry *entries = entries_of(replay->window);
    uint32_t count = replay->window->lane_count;
    for (uint32_t i = 0; i < count; i++)
        if (entries[i].lane != 0) gate_open(&replay->lanes[entries[i].lane].may_start);
    if (replay->lanes[0].next) lane_advance(&replay->lanes[0]);
    replay->lanes[0].next = NULL;
    for (uint32_t i = 0; i < count; i++) {
        if (entries[i].lane == 0) continue;
        struct replay_lane *lane = &replay->lanes[entries[i].lane];
        gate_pass(&lane->has_stopped);
        if (!lane->has_thread) run_join_thread(replay->run, entries[i].lane);
    }
}

static void verify_survivors(struct replay *replay) {
    struct replay_lane *lane = &replay->lanes[0];
    for (uint64_t slot = 0; lane->verified_sizes && slot < replay->header.slot_count; slot++)
        verify_contents(lane, (uint32_t)slot, lane->verified_sizes[slot], "by the end");
}

void replay_run(struct run *run, bool may_move) {
    struct replay replay = {.run = run};
    read_plan(&replay, &replay.header, sizeof replay.header);
    size_t spare_bytes = (LANE_LOOKAHEAD_STEPS + 1) * sizeof(uint64_t);
    replay.window = run_table(run, 1, replay.header.most_window_bytes + spare_bytes);
    make_lanes(&replay, may_move);

    run_begin(run);
    for (uint64_t i = 0; i < replay.header.window_count; i++) {
        run_pause(run);
        load_window(&replay);
        run_resume(run);
        play_window(&replay);
    }
    run_end(run); /* threads that never exited in the trace are still there, as they were then */
    verify_survivors(&replay);
}
