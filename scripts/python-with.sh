#!/bin/sh
# Prints a python3 that can import the named modules. The one first on PATH is often a private
# installation that cannot see Debian's packages, so the system's is tried too.
for python in "${ALLOCLAB_PYTHON:-}" /usr/bin/python3 python3; do
    if [ -n "$python" ] && "$python" -c '
import importlib.util, sys
sys.exit(not all(map(importlib.util.find_spec, sys.argv[1:])))' "$@" 2>/dev/null; then
        command -v "$python"
        exit 0
    fi
done
echo "no python3 here can import: $*. Install Debian's packages for them, or set ALLOCLAB_PYTHON." >&2
exit 1
