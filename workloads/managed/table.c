#include "workloads/run/workload.h"

const struct workload *const managed_workloads[] = {NULL};
const struct collector *const collectors[] = {NULL};
