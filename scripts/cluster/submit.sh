#!/usr/bin/env bash
# Submits `alloclab compare` to Slurm as an array of shards, and a job that merges them.
set -euo pipefail

MAX_SHARDS=1024 # as for compare --shard
here=$(dirname "$(readlink -f "$0")")

print_help() {
    cat <<'END'
Usage: submit.sh -n SHARDS -o DIR [OPTION]... -- [ARGUMENT OF COMPARE]...

Runs 'alloclab compare' as a Slurm job array, a shard to a node, and then merges the shards into DIR.
A requeued shard resumes. The same command again submits only the shards that are unfinished.
The nodes must see DIR, the current folder, the traces and alloclab at the same paths.

Options:
  -n, --shards N        how many parts; each takes whole workloads
  -o, --output DIR      where the results go, with shards/ and logs/
      --sbatch OPTION   one more option for sbatch, such as --time=2:00:00; may be repeated
      --at-once N       run at most N shards at a time
      --shared          let other jobs share the nodes, which disturbs timings
      --no-report       merge without drawing the page and the plots
      --no-check        do not try compare's arguments on this machine first
      --alloclab PATH   the command to run (default: the one that came with this script)
  -h, --help            show this help

Examples:
  submit.sh -n 8 -o results/big -- -a mimalloc,slab traces/*.trace
  submit.sh -n 4 -o results/threads --sbatch --partition=bench -- --sweep threads=1,2,4,8 larson
END
}

fail() {
    echo "submit.sh: $*" >&2
    exit 1
}

refuse() {
    printf "submit.sh: %s\nTry 'submit.sh --help'.\n" "$*" >&2
    exit 2
}

shards='' folder='' at_once='' alloclab='' check=yes
exclusive=(--exclusive) sbatch_options=() merge_options=() compare_arguments=()

read_options() {
    while (($#)); do
        case $1 in
        --shards=* | --output=* | --sbatch=* | --at-once=* | --alloclab=*)
            set -- "${1%%=*}" "${1#*=}" "${@:2}"
            continue ;;
        -n | --shards | -o | --output | --sbatch | --at-once | --alloclab)
            (($# > 1)) || refuse "$1 needs a value"
            read_value "$1" "$2"
            shift ;;
        --shared) exclusive=() ;;
        --no-report) merge_options=(--no-report) ;;
        --no-check) check= ;;
        -h | --help) print_help; exit 0 ;;
        --) compare_arguments=("${@:2}"); return ;;
        *) refuse "unknown option '$1'; the arguments of compare go after --" ;;
        esac
        shift
    done
}

read_value() {
    case $1 in
    -n | --shards) check_count "$@"; shards=$2 ;;
    --at-once) check_count "$@"; at_once=%$2 ;;
    -o | --output) folder=$2 ;;
    --alloclab) alloclab=$2 ;;
    --sbatch)
        [[ $2 == -?* && $2 != -- ]] ||
            refuse "--sbatch takes one whole option, such as --time=2:00:00, not '$2'"
        sbatch_options+=("$2") ;;
    esac
}

check_count() {
    [[ $2 =~ ^[1-9][0-9]{0,3}$ && $2 -le $MAX_SHARDS ]] ||
        refuse "$1 takes a number from 1 to $MAX_SHARDS, not '$2'"
}

check_options() {
    [[ $shards && $folder ]] || refuse "give -n SHARDS and -o DIR"
    [[ $folder == /* ]] || folder=$PWD/$folder
    [[ $folder != *[%\\]* ]] || refuse "Slurm reads % and \\ in a log's path as a pattern: $folder"
    local argument
    for argument in "${compare_arguments[@]}"; do
        case $argument in
        --) refuse "shards need saved traces, not a command; 'alloclab record' makes one" ;;
        -o* | --output | --output=* | --shard | --shard=* | --resume | --overwrite | -h | --help)
            refuse "'$argument' cannot be among the arguments of compare" ;;
        --no-report) merge_options=(--no-report) ;;
        esac
    done
}

# This script is in scripts/cluster/ of a source tree, or in share/alloclab/cluster/.
find_alloclab() {
    if [[ $alloclab ]]; then
        alloclab=$(type -P -- "$alloclab") || fail "--alloclab does not name a program"
    elif [[ $here == */share/alloclab/cluster ]]; then
        alloclab=$here/../../../bin/alloclab
    else
        alloclab=$here/../../build/bin/alloclab
    fi
    [[ -x $alloclab ]] || fail "there is no $alloclab; run make, or give --alloclab"
    alloclab=$(readlink -f -- "$alloclab")
}

# The last possible shard is all but always empty, so compare checks everything and measures nothing.
try_arguments() {
    local scratch said status=0
    scratch=$(mktemp -d)
    said=$("$alloclab" compare --shard "$MAX_SHARDS/$MAX_SHARDS" --no-report -o "$scratch" \
        "${compare_arguments[@]}" 2>&1) || status=$?
    rm -rf "$scratch"
    ((status)) || return 0
    printf '%s\n' "$said" "submit.sh: nothing was submitted; --no-check skips this check" >&2
    exit "$status"
}

# What makes two submissions the same one, in a form that a person can read.
describe_submission() {
    LC_ALL=C printf 'alloclab-submission 1\nshards %s\nfrom %q\ncompare' "$shards" "$PWD"
    LC_ALL=C printf ' %q' "${compare_arguments[@]}"
    echo
}

check_folder() {
    if [[ -f $folder/submission ]]; then
        describe_submission | cmp -s - "$folder/submission" ||
            fail "$folder is of another comparison (see $folder/submission); choose a new folder"
    elif [[ -e $folder/results.json || -e $folder/shards ]]; then
        fail "$folder already has results; choose a new folder"
    fi
    [[ -s $folder/jobs ]] || return 0
    local queued
    queued=$(squeue --noheader --user="$(id -un)" --format=%F | sort -u) ||
        fail "cannot tell whether the earlier jobs have ended"
    queued=$(grep -Fxf "$folder/jobs" <<< "$queued") || return 0
    fail "jobs for $folder are still in the queue; wait, or run: scancel ${queued//$'\n'/ }"
}

unfinished_shards() {
    local index
    for ((index = 1; index <= shards; index++)); do
        grep -qs '"complete":true' "$folder/shards/$index/results.json" || echo "$index"
    done | paste -sd,
}

# Prints the job's ID. The job gets its words as arguments, so no shell reads them as code.
submit() {
    local id
    id=$(sbatch --parsable --nodes=1 --ntasks=1 --open-mode=append --chdir="$PWD" "$@") || return
    echo "${id%%;*}" | tee -a "$folder/jobs"
}

submit_all() {
    local due array merge after=()
    due=$(unfinished_shards)
    if [[ $due ]]; then
        array=$(submit --job-name=alloclab --requeue "${exclusive[@]}" "${sbatch_options[@]}" \
            --array="$due$at_once" --output="$folder/logs/shard-%a.log" \
            "$here/job.sh" shard "$alloclab" "$folder" "$shards" "${compare_arguments[@]}") ||
            fail "sbatch refused the shards"
        echo "job $array: shards $due of $shards"
        after=(--dependency="afterany:$array")
    fi
    merge=$(submit --job-name=alloclab-merge "${sbatch_options[@]}" "${after[@]}" \
        --output="$folder/logs/merge.log" \
        "$here/job.sh" merge "$alloclab" "$folder" "$shards" "${merge_options[@]}") ||
        fail "sbatch refused the merge; run this again once the shards have ended"
    echo "job $merge: merge into $folder, logging to logs/merge.log"
}

read_options "$@"
check_options
find_alloclab
command -v sbatch >/dev/null || fail "there is no sbatch here; run this on a Slurm login node"
check_folder
[[ ! $check ]] || try_arguments
mkdir -p "$folder/logs" "$folder/shards"
describe_submission > "$folder/submission"
submit_all
