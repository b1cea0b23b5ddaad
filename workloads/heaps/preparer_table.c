#include "workloads/heaps/replica/plan.h"

const struct workload_preparer *const workload_preparers[] = {&replica_preparer, NULL};
