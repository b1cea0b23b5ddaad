/* CPUs and caches, from hwloc. */
#include "harness/machine/machine.h"

#include <errno.h>
#include <hwloc.h>
#include <stdio.h>
#include <string.h>

static hwloc_obj_t core_of(hwloc_topology_t topology, hwloc_obj_t cpu) {
    hwloc_obj_t core = hwloc_get_ancestor_obj_by_type(topology, HWLOC_OBJ_CORE, cpu);
    return core ? core : cpu;
}

/* Takes at most one CPU of each core out of `left`. */
static void take_one_of_each_core(hwloc_topology_t topology, hwloc_bitmap_t left,
                                  struct machine *machine) {
    hwloc_obj_t last_core = NULL;
    for (int i = hwloc_get_nbobjs_by_type(topology, HWLOC_OBJ_PU) - 1; i >= 0; i--) {
        hwloc_obj_t cpu = hwloc_get_obj_by_type(topology, HWLOC_OBJ_PU, (unsigned)i);
        if (!cpu || !hwloc_bitmap_isset(left, cpu->os_index) || core_of(topology, cpu) == last_core)
            continue;
        last_core = core_of(topology, cpu);
        hwloc_bitmap_clr(left, cpu->os_index);
        if (cpu->os_index < RUN_MAX_CPUS) machine->cpus[machine->cpu_count++] = cpu->os_index;
    }
}

static void list_allowed_cpus(hwloc_topology_t topology, struct machine *machine) {
    hwloc_bitmap_t left = hwloc_bitmap_alloc_full();
    hwloc_get_cpubind(topology, left, HWLOC_CPUBIND_THREAD);
    hwloc_bitmap_and(left, left, hwloc_topology_get_topology_cpuset(topology));
    while (!hwloc_bitmap_iszero(left)) take_one_of_each_core(topology, left, machine);
    hwloc_bitmap_free(left);
}

static void list_caches(hwloc_topology_t topology, hwloc_obj_t cpu, struct machine *machine) {
    for (hwloc_obj_t above = cpu; above; above = above->parent) {
        const char *name = hwloc_obj_get_info_by_name(above, "CPUModel");
        if (name) snprintf(machine->cpu_name, sizeof machine->cpu_name, "%s", name);
        if (!hwloc_obj_type_is_dcache(above->type) || machine->cache_count == MACHINE_MAX_CACHES)
            continue;
        const struct hwloc_cache_attr_s *cache = &above->attr->cache;
        if (!cache->size || !cache->linesize) continue;
        machine->caches[machine->cache_count++] = (struct cache_geometry){
            .bytes = cache->size,
            .level = cache->depth,
            .line_bytes = cache->linesize,
            .ways = cache->associativity > 0 ? (uint32_t)cache->associativity : 0,
            .is_private = hwloc_bitmap_isincluded(above->cpuset, core_of(topology, cpu)->cpuset),
        };
    }
}

bool machine_survey(struct machine *machine, struct alab_error *error) {
    *machine = (struct machine){.cpu_name = "unknown"};
    hwloc_topology_t topology;
    if (hwloc_topology_init(&topology) != 0) return alab_fail(error, "hwloc: %s", strerror(errno));
    bool loaded = hwloc_topology_load(topology) == 0 ||
                  alab_fail(error, "hwloc cannot read the topology: %s", strerror(errno));
    if (loaded) {
        machine->cores = (uint32_t)hwloc_get_nbobjs_by_type(topology, HWLOC_OBJ_CORE);
        machine->memory_bytes = hwloc_get_root_obj(topology)->total_memory;
        list_allowed_cpus(topology, machine);
        list_caches(topology, hwloc_get_pu_obj_by_os_index(topology, machine->cpus[0]), machine);
    }
    hwloc_topology_destroy(topology);
    return loaded;
}
