#include "workloads/heaps/replica/plan.h"

const struct workload *const heap_workloads[] = {&replica_workload, NULL};
