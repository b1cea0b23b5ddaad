/* The form of `info` that a person reads. */
#include "harness/info/info.h"
#include "harness/text/table.h"
#include "harness/text/terminal.h"
#include "workloads/trace/stacks.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { BAR_COLUMNS = 40, COMMON_SIZES = 5 };

static double percent(double part, double whole) {
    return whole > 0 ? 100 * part / whole : 0;
}

static void print_label(const char *label) {
    printf("%-20s", label);
}

static void print_text_line(const char *label, const char *text) {
    print_label(label);
    print_plain(text, stdout);
    putchar('\n');
}

static void print_file(const struct info *info) {
    const struct trace_description *description = info->description;
    print_text_line("file", info->name);
    print_label("format");
    printf("%s, %s", description->format, figure_bytes(info->file_bytes).text);
    if (info->census->events)
        printf(", %.2f bytes an event", (double)info->file_bytes / info->census->events);
    putchar('\n');
    print_text_line("origin", description->origin);
    if (description->command) print_text_line("command", description->command);
    print_text_line("complete", description->complete ? "yes" : "no");
}

static void print_count(const char *label, uint64_t count) {
    print_label(label);
    puts(figure_count(count).text);
}

static void print_count_if_any(const char *label, uint64_t count) {
    if (count) print_count(label, count);
}

static void print_events(const struct census *census) {
    print_count("events", census->events);
    print_count("  allocations", census_allocations(census));
    print_count_if_any("    zeroed", census->kinds[TRACE_CALLOC]);
    print_count_if_any("    aligned", census->kinds[TRACE_ALIGNED]);
    print_count_if_any("    by new", census->families[TRACE_FAMILY_NEW]);
    print_count_if_any("    by new[]", census->families[TRACE_FAMILY_NEW_ARRAY]);
    print_count("  resizes", census->kinds[TRACE_RESIZE]);
    print_count("  frees", census->kinds[TRACE_FREE]);
    print_count_if_any("    sized", census->sized_frees);
    print_count_if_any("  thread exits", census->kinds[TRACE_THREAD_EXIT]);
    print_count_if_any("malloc_trim calls", census->kinds[TRACE_TRIM]);
    print_count_if_any("mallopt calls", census->kinds[TRACE_MALLOPT]);
    print_count_if_any("written in part", census->looked_at_blocks);
}

static void print_process(const struct trace_description *description) {
    const struct trace_process *process = &description->process;
    print_count_if_any("window opens with", process->opening_events);
    if (process->allocator) print_text_line("ran on", process->allocator);
    print_count_if_any("CPUs", process->cpu_count);
    if (process->huge_pages_off) print_text_line("huge pages", "turned off");
    if (process->cpu_ns) print_text_line("CPU time", figure_duration(process->cpu_ns).text);
    if (process->sample_count) {
        print_label("real RSS");
        printf("%s at most, %s at the end\n", figure_bytes(process->peak_rss_bytes).text,
               figure_bytes(process->samples[process->sample_count - 1].rss_bytes).text);
    }
    if (description->stacks) print_count("stack frames", description->stacks->frames.count);
}

static void print_totals(const struct census *census, uint64_t duration_ns) {
    print_count("threads", census->threads);
    print_label("cross-thread frees");
    printf("%s (%.1f%% of frees)\n", figure_count(census->cross_thread_frees).text,
           percent(census->cross_thread_frees, census->kinds[TRACE_FREE]));
    if (census->requestors.count)
        print_count(census->requestors.count < CENSUS_MAX_REQUESTORS ? "requestors"
                                                                     : "requestors, at least",
                    census->requestors.count);
    if (duration_ns) print_text_line("duration", figure_duration(duration_ns).text);
    print_text_line("requested", figure_bytes((double)census->requested_bytes).text);
    print_label("live bytes");
    printf("%s at most, %s at the end\n", figure_bytes((double)census->peak_live_bytes).text,
           figure_bytes((double)census->live_bytes).text);
    print_label("live blocks");
    printf("%s at most, %s at the end\n", figure_count(census->peak_live_blocks).text,
           figure_count(census->live_blocks).text);
}

static void print_common_sizes(const struct census *census) {
    uint64_t requests = census_allocations(census) + census->kinds[TRACE_RESIZE];
    size_t common[COMMON_SIZES + 1], found = 0;
    for (size_t size = 0; size < CENSUS_EXACT_SIZES; size++) {
        if (!census->size_counts[size]) continue;
        size_t rank = found;
        for (; rank && census->size_counts[common[rank - 1]] < census->size_counts[size]; rank--)
            common[rank] = common[rank - 1];
        common[rank] = size;
        found += found < COMMON_SIZES;
    }
    if (found) print_label("common small sizes");
    for (size_t i = 0; i < found; i++)
        printf("%zu B (%.0f%%)%s", common[i], percent(census->size_counts[common[i]], requests),
               i + 1 < found ? ", " : "\n");
}

struct totals {
    double count, bytes;
};

static void add_row(struct table *table, struct totals row, struct totals all) {
    char bar[BAR_COLUMNS + 1] = "";
    memset(bar, '#', (size_t)lround(percent(row.count, all.count) / 100 * BAR_COLUMNS));
    table_add(table, "%s", figure_count((uint64_t)row.count).text);
    table_add(table, "%.1f%%", percent(row.count, all.count));
    table_add(table, "%.1f%%", percent(row.bytes, all.bytes));
    table_add(table, "%s", bar);
}

static struct totals sum(const struct distribution *distribution, unsigned first, unsigned end) {
    struct totals totals = {0};
    for (unsigned i = first; i < end; i++) {
        totals.count += (double)distribution->counts[i];
        totals.bytes += (double)distribution->bytes[i];
    }
    return totals;
}

struct histogram {
    const char *heading, *unit;
    const struct distribution *distribution;
    struct figure (*figure)(double value);
    unsigned first_row_buckets, row_buckets;
    struct totals never; /* blocks that are in no bucket, because they were not freed */
};

static void print_histogram(const struct histogram *histogram) {
    struct totals all = sum(histogram->distribution, 0, CENSUS_BUCKETS);
    all.count += histogram->never.count;
    all.bytes += histogram->never.bytes;
    if (all.count == 0) return;
    struct table table = {.alignment = "rrrrl"};
    const char *headings[] = {histogram->heading, histogram->unit, "share", "of bytes", ""};
    for (size_t i = 0; i < COUNT_OF(headings); i++) table_add(&table, "%s", headings[i]);
    unsigned first = 0, end = histogram->first_row_buckets;
    for (; first < CENSUS_BUCKETS; first = end, end += histogram->row_buckets) {
        if (end > CENSUS_BUCKETS) end = CENSUS_BUCKETS;
        struct totals row = sum(histogram->distribution, first, end);
        bool is_inner = sum(histogram->distribution, 0, first).count > 0 &&
                        sum(histogram->distribution, end, CENSUS_BUCKETS).count > 0;
        if (row.count == 0 && !is_inner) continue;
        table_add(&table, "%s", histogram->figure((double)distribution_bucket_high(end - 1)).text);
        add_row(&table, row, all);
    }
    if (histogram->never.count > 0) {
        table_add(&table, "never freed");
        add_row(&table, histogram->never, all);
    }
    putchar('\n');
    table_print(&table, "", stdout);
}

static struct figure figure_events(double count) {
    return figure_count(count < 0x1p64 ? (uint64_t)count : UINT64_MAX);
}

void info_print_text(const struct info *info) {
    const struct census *census = info->census;
    print_file(info);
    print_events(census);
    print_totals(census, info_duration_ns(info));
    print_process(info->description);
    print_common_sizes(census);
    struct totals never = {(double)census->live_blocks, (double)census->live_bytes};
    /* The first rows end at 16 B, at 1 event, and at about the recorder's step of 1 ms. */
    print_histogram(
        &(struct histogram){"size up to", "requests", &census->sizes, figure_bytes, 6, 1});
    print_histogram(&(struct histogram){"lifetime up to, in events", "blocks",
                                        &census->lifetime_events, figure_events, 2, 2, never});
    if (census->duration_ns)
        print_histogram(&(struct histogram){"lifetime up to, in time", "blocks",
                                            &census->lifetime_ns, figure_duration, 22, 2, never});
}

void info_print_warnings(const struct info *info) {
    fflush(stdout);
    for (size_t i = 0; i < info->description->warning_count; i++) {
        fputs("alloclab: warning: ", stderr);
        print_plain(info->description->warnings[i], stderr);
        fputc('\n', stderr);
    }
}
