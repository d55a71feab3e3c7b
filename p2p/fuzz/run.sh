#!/usr/bin/env bash
# Runs both fuzz targets side by side under libFuzzer. Usage: p2p/fuzz/run.sh [SECONDS]
#
# The flags are those of `cargo fuzz run --sanitizer none`, which works here too. They need no
# nightly compiler, and the parsers have no unsafe code for a sanitizer to watch.
set -euo pipefail
cd "$(dirname "$0")"
seconds=${1:-600}
host=$(rustc -vV | sed -n 's/^host: //p')

coverage=(-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4)
for feature in inline-8bit-counters pc-table trace-compares; do
  coverage+=("-Cllvm-args=-sanitizer-coverage-$feature")
done
RUSTFLAGS="${coverage[*]} --cfg fuzzing -Cdebug-assertions" cargo build --release --target "$host"

mkdir -p artifacts corpus/envelope corpus/bitswap
python3 seed.py

pids=()
for target in envelope bitswap; do
  "${CARGO_TARGET_DIR:-target}/$host/release/$target" "corpus/$target" -artifact_prefix=artifacts/ \
    -max_total_time="$seconds" -max_len=16384 -rss_limit_mb=512 -timeout=10 \
    2>"artifacts/$target.log" &
  pids+=($!)
done
status=0
for pid in "${pids[@]}"; do
  wait "$pid" || status=1
done
tail -n 2 artifacts/*.log
exit "$status"
