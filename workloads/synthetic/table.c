#include "workloads/run/workload.h"

const struct workload *const synthetic_workloads[] = {NULL};
