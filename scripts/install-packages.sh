#!/usr/bin/env bash
# Installs the Debian packages of the named groups (see packages.txt) that this machine lacks.
set -euo pipefail

list="$(dirname "$0")/packages.txt"

packages_of() {
    awk -v group="$1" '$1 == group { found = 1; for (i = 2; i <= NF; i++) print $i }
                       END { exit !found }' "$list" ||
        { echo "$0: $list has no group '$1'" >&2; return 2; }
}

is_installed() {
    dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

wanted=$(for group in "$@"; do packages_of "$group" || exit; done | sort -u)

if ! command -v apt-get >/dev/null; then
    echo "This is not Debian, so nothing is installed. Needed are the equivalents of: ${wanted//$'\n'/ }" >&2
    exit 0
fi

missing=()
for package in $wanted; do
    is_installed "$package" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" -ne 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "Packages are missing and there is no sudo. As root, run: apt-get install ${missing[*]}" >&2
        exit 1
    fi
    as_root=(sudo)
fi

echo "Installing missing Debian packages: ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq >&2
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
echo "Installed." >&2
