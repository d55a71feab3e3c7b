#!/usr/bin/env bash
# Holds the dependencies to deny.toml, and keeps the embedded chain out of the lean build.
set -euo pipefail
cd "$(dirname "$0")/../.."

version=0.22.2
tools=${XDG_CACHE_HOME:-$HOME/.cache}/holdfast-ci/cargo-deny-$version
if [ ! -x "$tools/bin/cargo-deny" ]; then
  # Unoptimised, it is quicker to build and still checks in seconds.
  env -u CARGO_TARGET_DIR CARGO_PROFILE_DEV_DEBUG=false \
    cargo install --quiet --locked --debug --root "$tools" "cargo-deny@$version"
fi
"$tools/bin/cargo-deny" --locked check --hide-inclusion-graph licenses sources bans

lean=$(cargo tree --locked -p holdfast-cli --no-default-features --edges normal --prefix none)
if grep -E '^(surfpool|litesvm|holdfast-localnet|imbl|option-ext)' <<<"$lean"; then
  echo "the lean build depends on the crates above, which belong to the embedded chain" >&2
  exit 1
fi
echo "the lean build has no embedded chain in it"
