#!/usr/bin/env bash
# Lints interop/NAME, and runs its tests beside a `holdfast dev`. Usage: .ci/interop.sh NAME
set -euo pipefail

HOLDFAST_BIN=$(realpath "${HOLDFAST_BIN:?name the holdfast binary}")
cd "$(dirname "$0")/../interop/$1"

# Of all the install scripts, only the one that brings Node 22 is needed.
npm ci --ignore-scripts --no-audit --no-fund --loglevel=error
npm rebuild node --loglevel=error
npm run --silent lint

folder=$(mktemp -d)
"$HOLDFAST_BIN" dev --dir "$folder/dev" >"$folder/log" 2>&1 &
dev=$! waited=0
trap 'kill "$dev" 2>/dev/null || true; wait "$dev" || true; rm -rf "$folder"' EXIT
until [ -f "$folder/dev/env" ]; do
  if ! kill -0 "$dev" 2>/dev/null || ((++waited > 600)); then
    cat "$folder/log" >&2
    echo "holdfast dev did not start" >&2
    exit 1
  fi
  sleep 0.2
done
# shellcheck source=/dev/null
. "$folder/dev/env"
npm test --silent
