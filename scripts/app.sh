#!/usr/bin/env bash
# Builds and starts the embedded chain, a node and the web app, until Ctrl-C.
#
# Usage: scripts/app.sh [--port N] [--dir D] [--no-build]
#   --port N      where the app is served (default 5173, or the next free one)
#   --dir D       the folder of `holdfast dev` (default .holdfast)
#   --no-build    serve the app as it was last built
#   HOLDFAST_BIN  a `holdfast` binary to use instead of building one
set -euo pipefail

root=$(realpath "$(dirname "$0")/..")
port=5173 dir=$root/.holdfast build=true
while (($#)); do
  case $1 in
    --port) port=${2:?--port needs a number} && shift ;;
    --dir) dir=${2:?--dir needs a folder} && shift ;;
    --no-build) build=false ;;
    *) sed -n '2,8s/^# \{0,1\}//p' "$0" >&2 && exit 2 ;;
  esac
  shift
done
command -v npm >/dev/null || { echo "the app needs Node.js 20.19 or later, with npm" >&2 && exit 1; }

if $build; then
  (cd "$root/app" && { [[ node_modules -nt package-lock.json ]] || npm ci; } && npm run build) >&2
fi
if [[ -z ${HOLDFAST_BIN:-} ]]; then
  (cd "$root" && cargo build)
  HOLDFAST_BIN=$(cd "$root" && realpath "${CARGO_TARGET_DIR:-target}/debug/holdfast")
fi

output=$(mktemp -d)
children=()
stop() {
  kill ${children[@]+"${children[@]}"} 2>/dev/null || true
  wait
  rm -rf "$output"
}
trap stop EXIT
trap 'exit 130' INT TERM

# Waits until the newest child has printed something that matches $2 to the file $1, and prints it.
await() {
  until grep -Eso "$2" "$1"; do
    kill -0 "$!" 2>/dev/null || return 1
    sleep 0.2
  done
}

"$HOLDFAST_BIN" dev --dir "$dir" >"$output/dev" &
children+=($!)
await "$output/dev" HOLDFAST_NODE_URL >/dev/null
unset HOLDFAST_PROGRAM_ID
# shellcheck source=/dev/null
source "$dir/env"

NO_COLOR=1 "$root/app/node_modules/.bin/vite" preview "$root/app/web" --host 127.0.0.1 --port "$port" \
  >"$output/vite" &
children+=($!)
url=$(await "$output/vite" 'http://127\.0\.0\.1:[0-9]+/')
echo "Open $url and connect the throwaway wallet."
wait "${children[0]}"
