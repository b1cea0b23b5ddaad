#include "workloads/run/workload.h"

const struct workload_preparer *const workload_preparers[] = {NULL};
