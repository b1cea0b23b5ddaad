#!/usr/bin/env bash
# What runs on a node, for submit.sh:
#   job.sh shard ALLOCLAB DIR SHARDS [ARGUMENT OF COMPARE]...
#   job.sh merge ALLOCLAB DIR SHARDS [OPTION OF MERGE]...
set -euo pipefail

step=$1 alloclab=$2 folder=$3 shards=$4
shift 4

compare() {
    "$alloclab" compare --shard "$SLURM_ARRAY_TASK_ID/$shards" --resume --no-report -o "$part" "$@"
}

# compare will not resume on another kind of node. The earlier attempt is then kept aside, and the
# shard starts again.
run_shard() {
    part=$folder/shards/$SLURM_ARRAY_TASK_ID
    local said=$folder/logs/.shard-$SLURM_ARRAY_TASK_ID.stderr status=0 aside
    echo "shard $SLURM_ARRAY_TASK_ID/$shards on $HOSTNAME, $(date -u +%FT%TZ)"
    # Slurm ends a job by signalling all its processes; tee stays to pass on compare's last words.
    trap : TERM
    { compare "$@" 2>&1 >&3 | (trap '' TERM; exec tee "$said" >&2); } 3>&1 || status=$?
    if ((status == 1)) && grep -q '^alloclab compare: cannot resume:' "$said"; then
        aside=$(mktemp -d "$part.earlier.XXXX")
        mv -T "$part" "$aside"
        echo "starting this shard again; the earlier attempt is in $aside"
        status=0
        compare "$@" || status=$?
    fi
    rm -f "$said"
    return "$status"
}

run_merge() {
    local index parts=()
    echo "merge on $HOSTNAME, $(date -u +%FT%TZ)"
    for ((index = 1; index <= shards; index++)); do
        [[ ! -f $folder/shards/$index/results.json ]] || parts+=("$folder/shards/$index")
    done
    if ((${#parts[@]} == 0)); then
        echo "all $shards shards are missing; their logs are in $folder/logs" >&2
        return 1
    fi
    "$alloclab" merge --overwrite -o "$folder" "$@" "${parts[@]}"
}

"run_$step" "$@"
