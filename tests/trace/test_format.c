/* The trace format: round trips, cut and damaged files, and streams that are not valid. */
#include "tests/fixtures/unit.h"
#include "workloads/system/random.h"
#include "workloads/trace/format/chunk.h"
#include "workloads/trace/format/decoder.h"
#include "workloads/trace/format/encoder.h"
#include "workloads/trace/format/reader.h"
#include "workloads/trace/format/writer.h"

#include <glob.h>
#include <stdio.h>
#include <unistd.h>

static const char PATH[] = "test.trace";
static const char *const WARNINGS[] = {"one", ""};
static const struct trace_description ABOUT = {NULL, "test", "a 'b c'", true, WARNINGS, 2};

typedef ARRAY_OF(struct trace_event) event_list;
typedef ARRAY_OF(uint32_t) id_list;

struct generator {
    struct random random;
    id_list live, spare, running;
    ARRAY_OF(uint64_t) sizes;
    uint32_t threads;
    uint64_t time_ns;
};

static bool one_in(struct generator *generator, uint64_t odds) {
    return random_below(&generator->random, odds) == 0;
}

static uint64_t any_magnitude(struct generator *generator) {
    uint64_t bits = random_next(&generator->random);
    return bits >> random_below(&generator->random, 64);
}

static uint32_t pick(struct generator *generator, id_list *list, bool removes) {
    size_t index = list->count - 1;
    if (one_in(generator, 2)) index = random_below(&generator->random, list->count);
    uint32_t id = list->items[index];
    if (removes) list->items[index] = list->items[--list->count];
    return id;
}

static void generate_allocation(struct generator *generator, struct trace_event *event) {
    event->kind = random_below(&generator->random, TRACE_ALIGNED + 1);
    event->size = any_magnitude(generator);
    if (event->kind == TRACE_ALIGNED) event->alignment_log2 = random_below(&generator->random, 64);
    if (one_in(generator, 2)) event->requestor = any_magnitude(generator);
    if (generator->spare.count) {
        event->block = pick(generator, &generator->spare, true);
    } else {
        event->block = generator->sizes.count;
        array_push(&generator->sizes, 0);
    }
    generator->sizes.items[event->block] = event->size;
    array_push(&generator->live, event->block);
}

/* A written range belongs to no thread, so it must not stand in for a new one's first event. */
static void generate_later_kind(struct generator *generator, struct trace_event *event,
                                bool is_new) {
    uint32_t block = generator->live.count ? pick(generator, &generator->live, false) : 0;
    uint64_t block_bytes = generator->live.count ? generator->sizes.items[block] : 0;
    event->family = TRACE_FAMILY_C;
    if (!is_new && block_bytes >= TRACE_LEAST_LOOKED_AT_BYTES) {
        *event =
            (struct trace_event){.time_ns = event->time_ns, .block = block, .kind = TRACE_WRITTEN};
        event->offset = random_below(&generator->random, block_bytes);
        event->size = one_in(generator, 2) ? block_bytes - event->offset : 0;
        return;
    }
    event->kind = one_in(generator, 2) ? TRACE_TRIM : TRACE_MALLOPT;
    event->size = any_magnitude(generator);
    if (event->kind == TRACE_MALLOPT) event->old_size = any_magnitude(generator);
}

static struct trace_event generate_event(struct generator *generator, bool growing) {
    if (!generator->running.count || one_in(generator, 40))
        array_push(&generator->running, generator->threads);
    bool is_new = generator->running.items[generator->running.count - 1] == generator->threads;
    bool exits = !is_new && one_in(generator, 40);
    if (one_in(generator, 5)) generator->time_ns += any_magnitude(generator) >> 20;
    struct trace_event event = {
        .time_ns = generator->time_ns,
        .thread = is_new ? generator->threads++ : pick(generator, &generator->running, exits),
    };
    event.family = random_below(&generator->random, TRACE_FAMILY_NEW_ARRAY + 1);
    if (exits) {
        event.kind = TRACE_THREAD_EXIT;
    } else if (one_in(generator, 10)) {
        generate_later_kind(generator, &event, is_new);
    } else if (!generator->live.count || one_in(generator, 3) != growing) {
        generate_allocation(generator, &event);
    } else if (one_in(generator, 5)) {
        event.kind = TRACE_RESIZE;
        event.block = pick(generator, &generator->live, false);
        event.old_size = generator->sizes.items[event.block];
        event.size = generator->sizes.items[event.block] = any_magnitude(generator);
    } else {
        event.kind = TRACE_FREE;
        event.is_sized = one_in(generator, 2);
        event.block = pick(generator, &generator->live, true);
        event.size = generator->sizes.items[event.block];
        array_push(&generator->spare, event.block);
    }
    return event;
}

/* A valid stream that uses every freedom: any spare ID, any size, any time. */
static event_list generate(uint64_t seed, size_t count) {
    struct generator generator = {.random = {seed}};
    event_list events = {0};
    array_reserve(&events, count);
    for (size_t i = 0; i < count; i++)
        array_push(&events, generate_event(&generator, i / 40000 % 2 == 0));
    free(generator.live.items);
    free(generator.spare.items);
    free(generator.running.items);
    free(generator.sizes.items);
    return events;
}

static byte_buffer slurp(void) {
    byte_buffer bytes = {0};
    FILE *file = fopen(PATH, "rb");
    require(file);
    char part[4096];
    for (size_t got; (got = fread(part, 1, sizeof part, file));) bytes_put(&bytes, part, got);
    fclose(file);
    require(bytes.items);
    return bytes;
}

static byte_buffer save(const event_list *events) {
    struct trace_writer *writer = trace_writer_open(PATH, &ABOUT, NULL);
    require(writer);
    for (size_t done = 0, step = 1; done < events->count; done += step, step = step * 2 + 1) {
        if (step > events->count - done) step = events->count - done;
        require(trace_writer_add(writer, events->items + done, step, NULL));
    }
    require(trace_writer_finish(writer, &ABOUT, NULL));
    return slurp();
}

static bool same_event(const struct trace_event *a, const struct trace_event *b) {
    return a->size == b->size && a->old_size == b->old_size && a->time_ns == b->time_ns &&
           a->requestor == b->requestor && a->block == b->block && a->thread == b->thread &&
           a->kind == b->kind && a->family == b->family && a->alignment_log2 == b->alignment_log2 &&
           a->is_sized == b->is_sized;
}

struct reading {
    bool failed, complete;
    size_t count;
    char last_warning[200];
    struct alab_error error;
};

/* Reads `bytes`, and requires that whatever comes out is a prefix of `expected`. */
static struct reading read_back(uint8_t *bytes, size_t length, const event_list *expected) {
    struct reading reading = {0};
    struct trace_source *source =
        trace_reader_open(input_open_memory("name", bytes, length, NULL), &reading.error);
    reading.failed = !source;
    if (!source) return reading;
    struct trace_event events[333];
    ssize_t count;
    while ((count = source->read(source, events, COUNT_OF(events), &reading.error)) > 0) {
        require(reading.count + count <= expected->count);
        for (ssize_t i = 0; i < count; i++)
            require(same_event(&events[i], &expected->items[reading.count++]));
    }
    require(source->read(source, events, 1, NULL) == count);
    const struct trace_description *about = &source->description;
    reading.failed = count < 0;
    reading.complete = about->complete;
    if (about->warning_count)
        snprintf(reading.last_warning, sizeof reading.last_warning, "%s",
                 about->warnings[about->warning_count - 1]);
    source->close(source);
    return reading;
}

UNIT_TEST(any_valid_stream_comes_back_the_same) {
    const size_t counts[] = {0, 1, 1000, 1 << 17, 300000};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        event_list events = generate(i, counts[i]);
        byte_buffer file = save(&events);
        struct reading reading = read_back(file.items, file.count, &events);
        assert_true(!reading.failed && reading.complete);
        assert_int_equal(reading.count, counts[i]);
        free(file.items);
        free(events.items);
    }
}

UNIT_TEST(the_description_comes_back) {
    free(save(&(event_list){0}).items);
    struct trace_source *source = trace_source_open(PATH, NULL);
    require(source);
    struct trace_event event;
    assert_int_equal(source->read(source, &event, 1, NULL), 0);
    assert_string_equal(source->description.origin, ABOUT.origin);
    assert_string_equal(source->description.command, ABOUT.command);
    assert_int_equal(source->description.warning_count, 2);
    assert_string_equal(source->description.warnings[0], "one");
    source->close(source);
}

UNIT_TEST(every_cut_warns_and_every_damaged_byte_fails_with_an_offset) {
    event_list events = generate(7, 60);
    byte_buffer file = save(&events);
    for (size_t offset = 1; offset < file.count; offset++) {
        struct reading cut = read_back(file.items, offset, &events);
        assert_int_equal(cut.failed, offset < sizeof(struct trace_file_header));
        assert_false(cut.complete);
        if (!cut.failed) assert_contains(cut.last_warning, "cut short");
        /* A lower bit would make the version another that holds this trace just as well. */
        int bit = offset == offsetof(struct trace_file_header, version) ? 4 : 1 << offset % 8;
        file.items[offset] ^= bit;
        struct reading damaged = read_back(file.items, file.count, &events);
        assert_true(damaged.failed);
        assert_contains(damaged.error.message, "offset");
        file.items[offset] ^= bit;
    }
    bytes_put(&file, "x", 1);
    assert_contains(read_back(file.items, file.count, &events).error.message, "follows the end");
    free(file.items);
    free(events.items);
}

UNIT_TEST(a_cut_file_yields_its_whole_chunks) {
    event_list events = generate(8, 150000);
    byte_buffer file = save(&events);
    assert_int_equal(read_back(file.items, file.count - 1000, &events).count, 1 << 17);
    free(file.items);
    free(events.items);
}

/* Damage that a checksum would hide. The encoder, which checks validity, must accept the result. */
UNIT_TEST(altered_streams_decode_to_valid_events_or_none) {
    event_list events = generate(9, 100);
    struct random random = {9};
    int refused = 0;
    for (int round = 0; round < 3000; round++) {
        struct encoder original = {0}, checker = {0};
        require(!encoder_add(&original, events.items, events.count));
        byte_buffer *victim = &original.streams[random_below(&random, STREAM_COUNT)];
        if (victim->count) victim->items[random_below(&random, victim->count)] = round;
        struct decoder decoder = {0};
        for (int i = 0; i < STREAM_COUNT; i++) {
            const byte_buffer *stream = &original.streams[i];
            decoder.streams[i] = (struct byte_cursor){stream->items, stream->items + stream->count};
        }
        for (struct trace_event event; decoder_take(&decoder, &event, 1);)
            require(!encoder_add(&checker, &event, 1));
        refused += decoder.problem != NULL;
        model_destroy(&decoder.model);
        encoder_destroy(&original);
        encoder_destroy(&checker);
    }
    assert_in_range(refused, 100, 2900);
    free(events.items);
}

UNIT_TEST(a_thread_cannot_be_numbered_without_an_event) {
    const uint8_t calls[] = {CODE_THREAD, CODE_THREAD, TRACE_MALLOC, 8}, context[] = {0, 1};
    struct decoder decoder = {.streams = {[STREAM_CALLS] = {calls, calls + sizeof calls},
                                          [STREAM_CONTEXT] = {context, context + sizeof context}}};
    struct trace_event event;
    assert_int_equal(decoder_take(&decoder, &event, 1), 0);
    assert_non_null(decoder.problem);
    model_destroy(&decoder.model);
}

UNIT_TEST(the_writer_refuses_streams_that_are_not_valid_and_keeps_the_old_file) {
    const struct {
        struct trace_event event;
        const char *cause;
    } cases[] = {
        {{.time_ns = 5}, "is live"},
        {{.time_ns = 5, .block = 2}, "not dense"},
        {{.time_ns = 5, .block = 1, .kind = TRACE_FREE}, "not live"},
        {{.time_ns = 5, .block = 1, .thread = 1}, "after its exit"},
        {{.time_ns = 5, .block = 1, .thread = 3}, "order of appearance"},
        {{.time_ns = 4, .block = 1}, "backwards"},
        {{.time_ns = 5, .block = 1, .kind = TRACE_KINDS}, "unknown"},
        {{.time_ns = 5, .kind = TRACE_WRITTEN}, "at least 8 KiB"},
        {{.time_ns = 5, .block = 1, .kind = TRACE_ALIGNED, .alignment_log2 = 64}, "alignment"},
    };
    byte_buffer before = save(&(event_list){0});
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct trace_event events[] = {
            {.size = 1}, {.time_ns = 5, .thread = 1, .kind = TRACE_THREAD_EXIT}, cases[i].event};
        struct alab_error error;
        struct trace_writer *writer = trace_writer_open(PATH, &ABOUT, NULL);
        assert_false(trace_writer_add(writer, events, COUNT_OF(events), &error));
        assert_contains(error.message, "event 3");
        assert_contains(error.message, cases[i].cause);
        trace_writer_discard(writer);
    }
    byte_buffer after = slurp();
    assert_int_equal(after.count, before.count);
    assert_memory_equal(after.items, before.items, before.count);
    glob_t leftovers;
    assert_int_equal(glob("*.partial", 0, NULL, &leftovers), GLOB_NOMATCH);
    free(before.items);
    free(after.items);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_valid_stream_comes_back_the_same),
        cmocka_unit_test(the_description_comes_back),
        cmocka_unit_test(every_cut_warns_and_every_damaged_byte_fails_with_an_offset),
        cmocka_unit_test(a_cut_file_yields_its_whole_chunks),
        cmocka_unit_test(altered_streams_decode_to_valid_events_or_none),
        cmocka_unit_test(a_thread_cannot_be_numbered_without_an_event),
        cmocka_unit_test(the_writer_refuses_streams_that_are_not_valid_and_keeps_the_old_file),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    unlink(PATH);
    return failures;
}
