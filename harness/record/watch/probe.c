#include "harness/record/watch/probe.h"

#include "workloads/system/numbers.h"

#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

enum { FIRST_INTERVAL_NS = 1000000, MOST_SAMPLES = 2048, STATUS_BYTES = 8192, MOST_CPUS = 8192 };

static int open_file(const struct probe *probe, const char *name, int flags) {
    char path[128];
    snprintf(path, sizeof path, "/proc/%d/task/%d/%s", probe->pid, probe->task, name);
    return open(path, flags | O_CLOEXEC);
}

char *probe_file(const struct probe *probe, const char *name, size_t *length) {
    int file = open_file(probe, name, O_RDONLY);
    if (file < 0) return NULL;
    ARRAY_OF(char) text = {0};
    for (ssize_t got = 0; got >= 0;) {
        array_reserve(&text, text.count + STATUS_BYTES + 1);
        if ((got = read(file, text.items + text.count, STATUS_BYTES)) <= 0) break;
        text.count += (size_t)got;
    }
    close(file);
    if (length) *length = text.count;
    return text.items;
}

uint64_t probe_figure(const char *text, const char *name) {
    const char *found = text ? strstr(text, name) : NULL;
    return found ? strtoull(found + strlen(name), NULL, 10) * 1024 : 0;
}

/* The caller frees the result with globfree. */
static glob_t list_tasks(pid_t pid) {
    char pattern[64];
    glob_t tasks = {0};
    snprintf(pattern, sizeof pattern, "/proc/%d/task/*", pid);
    glob(pattern, GLOB_NOSORT, NULL, &tasks);
    return tasks;
}

static pid_t task_at(const glob_t *tasks, size_t index) {
    return (pid_t)strtol(basename(tasks->gl_pathv[index]), NULL, 10);
}

bool probe_has_thread_named(const struct probe *probe, const char *name) {
    glob_t tasks = list_tasks(probe->pid);
    bool found = false;
    for (size_t i = 0; i < tasks.gl_pathc && !found; i++) {
        struct probe thread = {.pid = probe->pid, .task = task_at(&tasks, i)};
        char *has = probe_file(&thread, "comm", NULL);
        found = has && !strncmp(has, name, strlen(name));
        free(has);
    }
    globfree(&tasks);
    return found;
}

void probe_open(struct probe *probe, pid_t pid, const struct ring *ring,
                const struct channel *channel) {
    *probe = (struct probe){pid, pid, .ring = ring, .channel = channel};
    probe->status = open_file(probe, "status", O_RDONLY);
    probe->pagemap = open_file(probe, "pagemap", O_RDONLY);
}

static uint64_t less(uint64_t whole, uint64_t part) {
    return whole > part ? whole - part : 0;
}

static uint64_t cpu_time_ns(pid_t pid) {
    clockid_t clock;
    struct timespec time = {0};
    if (clock_getcpuclockid(pid, &clock) == 0) clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

/* Without the ring among its shared memory, the process has left this image. */
static bool read_status(const struct probe *probe, struct probe_reading *reading) {
    char text[STATUS_BYTES];
    ssize_t length = pread(probe->status, text, sizeof text - 1, 0);
    text[length > 0 ? length : 0] = '\0';
    uint64_t shared_bytes = probe_figure(text, "\nRssShmem:");
    uint64_t file_bytes = probe_figure(text, "\nRssFile:");
    uint64_t own_bytes = MIN(shared_bytes, ring_resident_bytes(probe->ring, probe->channel)) +
                         MIN(file_bytes, probe->ring->library_bytes);
    reading->anonymous_bytes = probe_figure(text, "\nRssAnon:");
    reading->rss_bytes = reading->anonymous_bytes + shared_bytes + file_bytes - own_bytes;
    reading->peak_bytes = less(probe_figure(text, "\nVmHWM:"), own_bytes);
    reading->cpu_ns = cpu_time_ns(probe->pid);
    reading->huge_pages_off = strstr(text, "\nTHP_enabled:\t0");
    return shared_bytes;
}

/* A thread that has exited shows no memory, even the main one while others go on. */
static bool change_task(struct probe *probe) {
    glob_t tasks = list_tasks(probe->pid);
    pid_t old = probe->task;
    for (size_t i = 0; i < tasks.gl_pathc && probe->task == old; i++)
        if (task_at(&tasks, i) != probe->pid) probe->task = task_at(&tasks, i);
    globfree(&tasks);
    if (probe->task == old) return false;
    if (probe->status >= 0) close(probe->status);
    probe->status = open_file(probe, "status", O_RDONLY);
    return true;
}

bool probe_read(struct probe *probe, struct probe_reading *reading) {
    return read_status(probe, reading) || (change_task(probe) && read_status(probe, reading));
}

static uint32_t count_cpus(pid_t pid) {
    cpu_set_t sets[MOST_CPUS / CPU_SETSIZE];
    return sched_getaffinity(pid, sizeof sets, sets) ? 0 : (uint32_t)CPU_COUNT_S(sizeof sets, sets);
}

static void reset_peak(struct probe *probe) {
    int file = open_file(probe, "clear_refs", O_WRONLY);
    if (file >= 0) {
        (void)!write(file, "5", 1);
        close(file);
    }
    struct probe_reading reading;
    if (probe_read(probe, &reading)) probe->peak_before_bytes = reading.peak_bytes;
}

void probe_begin(struct probe *probe, struct trace_facts *facts, bool resets_peak) {
    if (resets_peak) reset_peak(probe);
    probe->interval_ns = FIRST_INTERVAL_NS;
    probe->due_ns = 0;
    probe->cpu_before_ns = cpu_time_ns(probe->pid);
    facts->samples.count = facts->process.peak_rss_bytes = facts->process.cpu_ns = 0;
    facts->process.cpu_count = count_cpus(probe->pid);
}

/* Keeps the first sample of each interval, so that they stay even in time. */
static void thin(struct probe *probe, struct trace_facts *facts) {
    struct rss_sample *samples = facts->samples.items;
    size_t kept = 1;
    probe->interval_ns *= 2;
    for (size_t i = 1; i < facts->samples.count; i++)
        if (samples[i].time_ns / probe->interval_ns >
            samples[kept - 1].time_ns / probe->interval_ns)
            samples[kept++] = samples[i];
    facts->samples.count = kept;
}

void probe_keep(struct probe *probe, struct probe_reading reading, uint64_t time_ns,
                struct trace_facts *facts) {
    while (facts->samples.count >= MOST_SAMPLES) thin(probe, facts);
    trace_facts_add_sample(
        facts, (struct rss_sample){time_ns, reading.rss_bytes, reading.anonymous_bytes});
    probe->due_ns = (time_ns / probe->interval_ns + 1) * probe->interval_ns;
    facts->process.huge_pages_off = reading.huge_pages_off;
    raise_to(&probe->peak_anonymous_bytes, reading.anonymous_bytes);
    raise_to(&facts->process.peak_rss_bytes, reading.rss_bytes);
    if (reading.peak_bytes > probe->peak_before_bytes)
        raise_to(&facts->process.peak_rss_bytes, reading.peak_bytes);
    raise_to(&facts->process.cpu_ns, less(reading.cpu_ns, probe->cpu_before_ns));
}

void probe_close(struct probe *probe) {
    if (probe->status >= 0) close(probe->status);
    if (probe->pagemap >= 0) close(probe->pagemap);
}
