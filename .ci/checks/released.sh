#!/usr/bin/env bash
# Holds today's TypeScript types to the last release, and builds the first release to run today's
# program, node and client beside it.
# It needs app/ to be built, as app.sh leaves it. Arguments go to vitest: `types` runs that file.
set -euo pipefail
cd "$(dirname "$0")/../.."

parts=(sdk)
[ "$*" = types ] || parts+=(binary)
HOLDFAST_RELEASE=$(.ci/build-released.sh "${parts[@]}")
export HOLDFAST_RELEASE
rm -rf "$HOLDFAST_RELEASE/app/types" && mkdir "$HOLDFAST_RELEASE/app/types"
tar -xzf tests/released/types.tar.gz -C "$HOLDFAST_RELEASE/app/types"
cd app
npx vitest run --config tests/released/vitest.config.ts "$@"
