#!/usr/bin/env bash
# Gives the environment an `adareg`: the sources beside Snakemake, on this environment's libraries.
# A copy of the sources would go stale with the first edit or upgrade.
set -euo pipefail

cat >"$CONDA_PREFIX/bin/adareg" <<'END'
#!/bin/sh
exec "$(dirname "$0")/python" -P "${ADAREG_PACKAGE:?is set by the workflow}/__main__.py" "$@"
END
chmod +x "$CONDA_PREFIX/bin/adareg"
