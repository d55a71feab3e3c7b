#!/usr/bin/env bash
# Builds a release archive: the binary, shell completions, man pages and licences.
# Usage: scripts/release.sh [--lean] [OUT_DIR]     --lean leaves out the embedded chain.
set -euo pipefail

features=() flavour=
if [ "${1:-}" = --lean ]; then
  features=(--no-default-features) flavour=-lean
  shift
fi
out=$(realpath -m "${1:-dist}")
cd "$(dirname "$0")/.."

cargo build --locked --release -p holdfast-cli "${features[@]}"
binary=${CARGO_TARGET_DIR:-target}/release/holdfast
name=$("$binary" --version | tr ' ' -)-$(rustc --print host-tuple)$flavour

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
share=$stage/$name/share
install -D -s "$binary" "$stage/$name/bin/holdfast"
install -D -m644 -t "$share/doc/holdfast" README.md LICENSE-APACHE LICENSE-MIT
cp -r docs "$share/doc/holdfast/"
"$binary" man --out "$share/man/man1" >/dev/null
"$binary" completions bash | install -D -m644 /dev/stdin "$share/bash-completion/completions/holdfast"
"$binary" completions zsh | install -D -m644 /dev/stdin "$share/zsh/site-functions/_holdfast"
"$binary" completions fish | install -D -m644 /dev/stdin "$share/fish/vendor_completions.d/holdfast.fish"

mkdir -p "$out"
tar -C "$stage" --owner=0 --group=0 --sort=name -czf "$out/$name.tar.gz" "$name"
(cd "$out" && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
echo "$out/$name.tar.gz"
