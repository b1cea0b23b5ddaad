#!/usr/bin/env bash
# Installs Slurm for `make test-slurm`. Debian starts a package's daemon and enables it at boot;
# the test brings up its own, so those installed here are stopped and disabled again. A daemon that
# was installed before is somebody's, and is left alone.
set -euo pipefail

is_installed() {
    dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

switch_off() {
    if [ -d /run/systemd/system ]; then
        as_root systemctl disable --now "$1"
    else
        as_root invoke-rc.d --quiet "$1" stop
        as_root update-rc.d "$1" disable
    fi
}

absent=()
for daemon in slurmd slurmctld munge; do
    is_installed "$daemon" || absent+=("$daemon")
done

status=0
"$(dirname "$0")/../../scripts/install-packages.sh" slurm || status=$?
for daemon in "${absent[@]}"; do
    if is_installed "$daemon"; then switch_off "$daemon" >&2 || status=1; fi
done
exit "$status"
