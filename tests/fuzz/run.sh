#!/usr/bin/env bash
# Runs one libFuzzer target for `make fuzz`: run.sh PROGRAM NAME SECONDS FOLDER.
set -euo pipefail

program=$1 name=$2 seconds=$3 folder=$4
cases="$(dirname "$0")/cases/$name"
log="$folder/$name.log"
mkdir -p "$folder/corpus/$name" "$folder/findings"

# zstd reserves the window that a frame asks for, up to 2 GiB, without touching it.
command=("$program" "-max_total_time=$seconds" -timeout=100 -malloc_limit_mb=2200
    "-artifact_prefix=$folder/findings/$name-" "$folder/corpus/$name")
[ ! -d "$cases" ] || command+=("$cases")
# Newer kernels randomise addresses too widely for the sanitizers.
! setarch -R true 2>/dev/null || command=(setarch -R "${command[@]}")

if "${command[@]}" >"$log" 2>&1; then
    awk -v name="$name" '$2 == "DONE" { print "fuzz " name ": " substr($1, 2) " runs, " $4 " edges, nothing found" }' "$log"
else
    grep -v '^#[0-9]' "$log" | tail -n 60 >&2
    echo "fuzz $name: FAILED. Once it is fixed, keep the input as a test: copy it to $cases/" >&2
    exit 1
fi
