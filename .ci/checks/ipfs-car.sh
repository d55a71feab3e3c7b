#!/usr/bin/env bash
# ipfs-car unpacks our CARs, we unpack its CARs, and the storacha profile gives its CIDs.
set -euo pipefail

interop=$(realpath "$(dirname "$0")/../../interop/ipfs-car")
holdfast=$(realpath "${HOLDFAST_BIN:?set it to the holdfast binary}")
ipfs_car=$interop/node_modules/.bin/ipfs-car
(cd "$interop" && npm ci --silent --no-audit --no-fund)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# ipfs-car keeps neither symbolic links nor empty folders, so the tree has none.
mkdir -p tree/nested/deeper tree/sharded
seq 400000 >tree/chunked.txt
cp tree/chunked.txt tree/nested/copy.txt
: >tree/empty
echo names >"tree/nested/deeper/café 100% 日本語.txt"
# Long names take this folder past the sharding threshold of every profile.
stem=$(printf 'n%.0s' {1..230})
for number in {1..1100}; do echo "$number" >"tree/sharded/$stem$number"; done

same() {
  [ "$1" = "$2" ] || { echo "$3: $1 is not $2" >&2; exit 1; }
}

for input in tree tree/chunked.txt; do
  for profile in unixfs-v1-2025 storacha unixfs-v0-2015; do
    "$holdfast" pack "$input" --profile "$profile" -o ours.car >/dev/null
    "$ipfs_car" unpack ours.car --output out
    diff -r "$input" out
    rm -r ours.car out
    echo "ipfs-car unpacks our $profile CAR of $input"
  done

  no_wrap=()
  [ -d "$input" ] || no_wrap=(--no-wrap)
  "$ipfs_car" pack "$input" "${no_wrap[@]}" --output theirs.car >/dev/null 2>&1
  root=$("$ipfs_car" roots theirs.car)
  same "$("$holdfast" hash "$input" --profile storacha)" "$root" "our CID of $input"
  same "$("$holdfast" unpack theirs.car -o out)" "$root" "the root that we unpacked"
  diff -r "$input" out
  rm -r theirs.car out
  echo "we unpack ipfs-car's CAR of $input, and compute the same root"
done
