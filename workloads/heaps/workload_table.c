#include "workloads/run/workload.h"

const struct workload *const heap_workloads[] = {NULL};
