/* Chooses the reader for a file: that of our own format, or an importer. */
#include "workloads/trace/source.h"

#include "workloads/trace/format/chunk.h"
#include "workloads/trace/format/reader.h"
#include "workloads/trace/import/import.h"
#include "workloads/trace/import/importer.h"

static bool can_choose_pid(const struct import_options *options, const struct import_format *format,
                           const struct input *input, struct alab_error *error) {
    if (!options->pid || (format && format->has_pids)) return true;
    return alab_refuse(error, "%s: a pid cannot be chosen, since %s files name none",
                       input_name(input), format ? format->name : "trace");
}

static struct trace_source *open_text(struct input *input, const struct import_options *options,
                                      struct alab_error *error) {
    struct lines lines;
    if (lines_open(&lines, input, error)) {
        const struct import_format *format = options->format
                                                 ? import_format_named(options->format, error)
                                                 : import_recognise(&lines, error);
        if (format && can_choose_pid(options, format, input, error))
            return importer_open(format, &lines, options->pid);
    }
    lines_close(&lines);
    return NULL;
}

struct trace_source *import_open(struct input *input, const struct import_options *options,
                                 struct alab_error *error) {
    const uint8_t *start;
    ssize_t size = input_peek(input, TRACE_MAGIC_BYTES, &start, error);
    if (size <= 0 || options->format || !trace_reader_recognises(start, (size_t)size))
        return open_text(input, options, error);
    if (can_choose_pid(options, NULL, input, error)) return trace_reader_open(input, error);
    input_close(input);
    return NULL;
}

struct trace_source *trace_source_open(const char *path, struct alab_error *error) {
    struct input *input = input_open(path, error);
    return input ? import_open(input, &(struct import_options){0}, error) : NULL;
}
