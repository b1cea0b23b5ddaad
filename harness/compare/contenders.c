/* The allocators of a comparison. */
#include "harness/compare/comparison.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_CONTENDERS = 256 };

bool contender_add(struct comparison *comparison, const char *spec, struct alab_error *error) {
    struct contender contender = {0};
    if (comparison->contenders.count == MAX_CONTENDERS)
        return alab_refuse(error, "a comparison can have at most %d allocators", MAX_CONTENDERS);
    if (!allocator_choose(spec, &contender.choice, error)) return false;
    int repeat = 1;
    for (size_t i = 0; i < comparison->contenders.count; i++)
        repeat += json_texts_are_equal(comparison->contenders.items[i].choice.spec, spec);
    contender.label = repeat > 1 ? text_format("%s #%d", spec, repeat) : text_copy(spec);
    array_push(&comparison->contenders, contender);
    return true;
}

void contender_free(struct contender *contender) {
    allocator_choice_free(&contender->choice);
    allocator_choice_free(&contender->as_malloc);
    sweep_point_free(&contender->sweep);
    free(contender->label);
}

static bool all_trials_take_collectors(const struct comparison *comparison) {
    for (size_t i = 0; i < comparison->trials.count; i++) {
        const struct workload *workload = comparison->trials.items[i].workload;
        if (!workload || !(workload->flags & WORKLOAD_TAKES_COLLECTORS)) return false;
    }
    return comparison->trials.count > 0;
}

static text_list default_specs(const struct comparison *comparison) {
    text_list specs = {0};
    for (const struct peer *peer = peers; peer->name; peer++) {
        if (peer->is_libc || peer_is_installed(peer))
            array_push(&specs, text_copy(peer->name));
        else
            terminal_note("%s is left out, as it is not installed (Debian's package is %s)",
                          peer->name, peer->package);
    }
    array_push(&specs, text_copy("slab"));
    for (size_t i = 0; collectors[i] && all_trials_take_collectors(comparison); i++)
        array_push(&specs, text_copy(collectors[i]->schema->name));
    return specs;
}

bool contenders_choose(struct comparison *comparison, const struct arguments *arguments,
                       struct alab_error *error) {
    text_list specs = arguments_list(arguments, "allocators");
    if (!specs.count) specs = default_specs(comparison);
    bool added = true;
    for (size_t i = 0; i < specs.count && added; i++)
        added = contender_add(comparison, specs.items[i], error);
    text_list_free(&specs);
    return added;
}

static void probe(const struct comparison *comparison, struct contender *contender) {
    struct worker worker;
    worker_run(&worker, &(struct worker_request){.allocator = &contender->choice,
                                                 .kind = JOB_PROBE,
                                                 .input_fd = -1,
                                                 .limits = comparison->settings.limits});
    contender->identity = worker.job->identity;
    contender->capabilities = worker.job->capabilities;
    if (worker.job->outcome.status == OUTCOME_FAILED)
        contender->failure = worker.job->outcome.cause;
    worker_dispose(&worker);
    enum allocator_kind kind = contender->choice.kind;
    if (comparison->settings.live && (kind == ALLOCATOR_BACKEND || kind == ALLOCATOR_PEER))
        allocator_as_malloc(&contender->choice, contender->identity.is_plugin,
                            &contender->as_malloc, &contender->failure);
}

bool contenders_probe(struct comparison *comparison, struct alab_error *error) {
    for (size_t i = 0; i < comparison->contenders.count; i++) {
        struct contender *contender = &comparison->contenders.items[i];
        probe(comparison, contender);
        if (contender->failure.kind == ALAB_ERROR_USAGE) {
            *error = contender->failure;
            return false;
        }
        if (contender->failure.kind)
            terminal_note("error: cannot use %s: %s", contender->label, contender->failure.message);
        if (contender->capabilities & ALAB_HAS_MOVING) comparison->has_mover = true;
    }
    return true;
}
