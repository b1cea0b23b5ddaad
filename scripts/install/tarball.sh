#!/usr/bin/env bash
# tarball.sh NAME FOLDER writes FOLDER/NAME.tar.gz, with the files that git tracks as they are now.
# The tarball carries their list, so a tree unpacked from it can make the same tarball without git.
set -euo pipefail

name=$1 folder=$2 list=.dist-files
mkdir -p "$folder"
scratch=$(mktemp -d "$folder/dist.XXXXXX")
trap 'rm -rf "$scratch"' EXIT

if [[ -e .git ]]; then
    git -c core.quotePath=false ls-files > "$scratch/$list"
    seconds=$(git log -1 --format=%ct)
    git diff --quiet HEAD || echo "warning: the tarball has changes that are not committed" >&2
elif [[ -f $list ]]; then
    cp "$list" "$scratch"
    seconds=$(stat -c %Y "$list")
else
    echo "make dist needs a git clone, or a tree that was unpacked from a tarball" >&2
    exit 1
fi

tar --create --format=gnu --owner=0 --group=0 --numeric-owner --mode=u+rw,go=rX \
    --mtime="@${SOURCE_DATE_EPOCH:-$seconds}" --transform="s,^,$name/,S" \
    --verbatim-files-from --files-from="$scratch/$list" --directory="$scratch" "$list" |
    gzip -9n > "$scratch/tarball"
mv "$scratch/tarball" "$folder/$name.tar.gz"
echo "$folder/$name.tar.gz"
