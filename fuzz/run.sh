#!/usr/bin/env bash
# Runs fuzz targets side by side, each under a memory cap: fuzz/run.sh [SECONDS [TARGET...]]
# Needs `cargo install cargo-fuzz`. CARs in $HOLDFAST_FIXTURES, if set, seed the car target.
set -euo pipefail
cd "$(dirname "$0")"
# Coverage flags are unstable, and this lets a stable compiler take them.
export RUSTC_BOOTSTRAP=1

seconds=${1:-600}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || read -ra targets <<<"$(cargo fuzz list --fuzz-dir . | xargs)"
flags=(--fuzz-dir . --sanitizer none --debug-assertions --codegen-units 16)

runs=()
for target in "${targets[@]}"; do
  cargo fuzz build "${flags[@]}" "$target"
  mkdir -p "corpus/$target" artifacts
done
for target in "${targets[@]}"; do
  corpus=("corpus/$target")
  if [ "$target" = car ] && [ -n "${HOLDFAST_FIXTURES:-}" ]; then corpus+=("$HOLDFAST_FIXTURES"); fi
  options=(-max_total_time="$seconds" -rss_limit_mb=512 -timeout=20 -max_len=4096)
  if [ -f "dictionaries/$target.dict" ]; then options+=(-dict="dictionaries/$target.dict"); fi
  cargo fuzz run "${flags[@]}" "$target" "${corpus[@]}" -- "${options[@]}" >"artifacts/$target.log" 2>&1 &
  runs+=($!)
done

status=0
for index in "${!targets[@]}"; do
  log=artifacts/${targets[index]}.log
  if wait "${runs[index]}"; then
    echo "${targets[index]}: $(grep '^Done ' "$log")"
  else
    echo "${targets[index]}: FAILED, see fuzz/$log"
    status=1
  fi
done
exit "$status"
