#include "workloads/trace/source.h"

#include "workloads/trace/format/reader.h"

struct trace_source *trace_source_open(const char *path, struct alab_error *error) {
    struct input *input = input_open(path, error);
    return input ? trace_reader_open(input, error) : NULL;
}
