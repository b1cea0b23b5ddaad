/* The workloads of a comparison. */
#include "harness/compare/comparison.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static bool name_is_taken(const struct comparison *comparison, const char *name) {
    for (size_t i = 0; i < comparison->trials.count; i++)
        if (json_texts_are_equal(comparison->trials.items[i].name, name)) return true;
    return false;
}

struct trial *trial_append(struct comparison *comparison, enum trial_kind kind, const char *name,
                           const char *source) {
    char *unique = text_copy(name_is_taken(comparison, name) ? source : name);
    for (int repeat = 2; name_is_taken(comparison, unique); repeat++) {
        free(unique);
        unique = text_format("%s #%d", name, repeat);
    }
    array_push(&comparison->trials, (struct trial){.kind = kind,
                                                   .name = unique,
                                                   .source = text_copy(source),
                                                   .input_fd = -1,
                                                   .memory_input_fd = -1});
    return &comparison->trials.items[comparison->trials.count - 1];
}

void trial_free(struct trial *trial) {
    free(trial->name);
    free(trial->source);
    sweep_point_free(&trial->sweep);
    text_list_free(&trial->warnings);
}

static bool refuse_name(const char *typed, struct alab_error *error) {
    alab_error_set(error, ALAB_ERROR_USAGE,
                   "'%s' is neither a file nor a built-in workload; valid workloads:", typed);
    const struct workload *workload;
    for (size_t i = 0; (workload = workload_at(i)); i++)
        alab_error_append(error, " %s", workload->schema.name);
    alab_error_append(error, ". To record a program, put -- before it");
    return false;
}

/* Finds what is wrong with a file now, and not after other workloads have run for an hour. */
static bool check_file(const char *path, struct alab_error *error) {
    struct stat status;
    if (stat(path, &status) != 0) {
        bool looks_like_spec = strcspn(path, "./") >= strcspn(path, ":");
        if (errno == ENOENT && looks_like_spec) return refuse_name(path, error);
        return alab_fail(error, "%s: %s", path, strerror(errno));
    }
    if (!S_ISREG(status.st_mode))
        return alab_fail(error, "%s: %s", path,
                         S_ISDIR(status.st_mode)
                             ? strerror(EISDIR)
                             : "not a regular file; save it first with 'alloclab import'");
    struct trace_source *source = trace_source_open(path, error);
    if (source) source->close(source);
    return source != NULL;
}

/* "traces/perl.trace" is called "perl". */
static char *name_of_file(const char *path) {
    const char *slash = strrchr(path, '/'), *file = slash ? slash + 1 : path;
    const char *dot = strrchr(file, '.');
    return text_format("%.*s", (int)(dot && dot > file ? (size_t)(dot - file) : strlen(file)),
                       file);
}

bool trial_add(struct comparison *comparison, const char *typed, struct alab_error *error) {
    if (comparison->trials.count == RESULTS_MAX_WORKLOADS)
        return alab_refuse(error, "a comparison can have at most %d workloads",
                           RESULTS_MAX_WORKLOADS);
    const struct workload *workload = workload_named(typed);
    if (workload) {
        struct settings_space settings;
        if (!workload_parse(workload, typed, &settings, error)) return false;
        trial_append(comparison, TRIAL_BUILT_IN, typed, typed)->workload = workload;
        return true;
    }
    if (!check_file(typed, error)) return false;
    char *name = name_of_file(typed);
    trial_append(comparison, TRIAL_TRACE, name, typed);
    free(name);
    return true;
}

bool trials_choose(struct comparison *comparison, const struct arguments *arguments,
                   struct alab_error *error) {
    for (size_t i = 0; i < arguments->operands.count; i++)
        if (!trial_add(comparison, arguments->operands.items[i], error)) return false;
    if (arguments->operands.count || arguments->program) return true;
    const struct workload *workload;
    for (size_t i = 0; (workload = workload_at(i)); i++)
        if (workload->flags & WORKLOAD_IN_DEFAULT_SUITE &&
            !trial_add(comparison, workload->schema.name, error))
            return false;
    return true;
}
