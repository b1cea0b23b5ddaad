/* The JSON form of `info`. docs/recording.md lists its keys. */
#include "harness/info/info.h"
#include "harness/text/json_text.h"
#include "workloads/trace/stacks.h"

#include <stdio.h>

enum { INFO_JSON_VERSION = 1 };

/* jansson's integers end at 2^63 - 1. */
static json_t *number(byte_total value) {
    return value <= INT64_MAX ? json_integer((json_int_t)value) : json_real((double)value);
}

static json_t *buckets(const struct distribution *distribution) {
    json_t *list = json_array();
    for (unsigned i = 0; i < CENSUS_BUCKETS; i++) {
        if (!distribution->counts[i]) continue;
        json_array_append_new(list,
                              json_pack("{so so so so}", "from", number(distribution_bucket_low(i)),
                                        "to", number(distribution_bucket_high(i)), "count",
                                        number(distribution->counts[i]), "bytes",
                                        number(distribution->bytes[i])));
    }
    return list;
}

static void add_description(json_t *object, const struct info *info) {
    const struct trace_description *description = info->description;
    json_t *warnings = json_array();
    for (size_t i = 0; i < description->warning_count; i++)
        json_array_append_new(warnings, json_text(description->warnings[i]));
    json_object_set_new(object, "version", json_integer(INFO_JSON_VERSION));
    json_object_set_new(object, "file", json_text(info->name));
    json_object_set_new(object, "format", json_text(description->format));
    json_object_set_new(object, "origin", json_text(description->origin));
    json_object_set_new(object, "command", json_text(description->command));
    json_object_set_new(object, "complete", json_boolean(description->complete));
    json_object_set_new(object, "warnings", warnings);
    json_object_set_new(object, "file_bytes", number(info->file_bytes));
}

static void add_counts(json_t *object, const struct census *census) {
    const struct {
        const char *key;
        byte_total value;
    } counts[] = {
        {"events", census->events},
        {"allocations", census_allocations(census)},
        {"resizes", census->kinds[TRACE_RESIZE]},
        {"frees", census->kinds[TRACE_FREE]},
        {"thread_exits", census->kinds[TRACE_THREAD_EXIT]},
        {"trims", census->kinds[TRACE_TRIM]},
        {"mallopts", census->kinds[TRACE_MALLOPT]},
        {"sized_frees", census->sized_frees},
        {"written_ranges", census->kinds[TRACE_WRITTEN]},
        {"partly_written_blocks", census->looked_at_blocks},
        {"zeroed_allocations", census->kinds[TRACE_CALLOC]},
        {"aligned_allocations", census->kinds[TRACE_ALIGNED]},
        {"new_allocations", census->families[TRACE_FAMILY_NEW]},
        {"new_array_allocations", census->families[TRACE_FAMILY_NEW_ARRAY]},
        {"threads", census->threads},
        {"requestors", census->requestors.count},
        {"requested_bytes", census->requested_bytes},
        {"largest_size", census->largest_size},
        {"peak_live_bytes", census->peak_live_bytes},
        {"final_live_bytes", census->live_bytes},
        {"peak_live_blocks", census->peak_live_blocks},
        {"final_live_blocks", census->live_blocks},
        {"cross_thread_frees", census->cross_thread_frees},
    };
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        json_object_set_new(object, counts[i].key, number(counts[i].value));
}

static json_t *number_if_known(uint64_t value) {
    return value ? number(value) : json_null();
}

static json_t *samples(const struct trace_process *process) {
    json_t *list = json_array();
    for (size_t i = 0; i < process->sample_count; i++) {
        const struct rss_sample *sample = &process->samples[i];
        json_array_append_new(list,
                              json_pack("[ooo]", number(sample->time_ns), number(sample->rss_bytes),
                                        number(sample->anonymous_bytes)));
    }
    return list;
}

static void add_process(json_t *object, const struct trace_description *description) {
    const struct trace_process *process = &description->process;
    size_t count = process->sample_count;
    json_object_set_new(object, "allocator", json_text(process->allocator));
    json_object_set_new(object, "cpus", number_if_known(process->cpu_count));
    json_object_set_new(object, "huge_pages_off", json_boolean(process->huge_pages_off));
    json_object_set_new(object, "cpu_ns", number_if_known(process->cpu_ns));
    json_object_set_new(object, "opening_events", number(process->opening_events));
    json_object_set_new(object, "peak_rss_bytes", number_if_known(process->peak_rss_bytes));
    json_object_set_new(object, "final_rss_bytes",
                        number_if_known(count ? process->samples[count - 1].rss_bytes : 0));
    json_object_set_new(object, "start_anonymous_bytes",
                        number_if_known(process->start_anonymous_bytes));
    json_object_set_new(object, "stack_frames",
                        number(description->stacks ? description->stacks->frames.count : 0));
    json_object_set_new(object, "rss_samples", samples(process));
}

void info_print_json(const struct info *info) {
    const struct census *census = info->census;
    uint64_t frees = census->kinds[TRACE_FREE];
    bool has_times = info_duration_ns(info) > 0;
    json_t *object = json_object();
    add_description(object, info);
    add_counts(object, census);
    add_process(object, info->description);
    json_object_set_new(object, "cross_thread_free_share",
                        frees ? json_real((double)census->cross_thread_frees / (double)frees)
                              : json_null());
    json_object_set_new(object, "duration_ns",
                        has_times ? number(info_duration_ns(info)) : json_null());
    json_object_set_new(object, "sizes", buckets(&census->sizes));
    json_object_set_new(object, "lifetimes_events", buckets(&census->lifetime_events));
    json_object_set_new(object, "lifetimes_ns",
                        has_times ? buckets(&census->lifetime_ns) : json_null());
    json_dumpf(object, stdout, JSON_INDENT(2));
    putchar('\n');
    json_decref(object);
}
