#!/bin/sh
# Unlocks JSON for rustdoc alone. Build scripts watch this variable, so set for cargo it would
# recompile every dependency, and again at the next ordinary build.
RUSTC_BOOTSTRAP=1 exec rustdoc "$@"
