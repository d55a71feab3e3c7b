#!/usr/bin/env bash
# Compiles `content` to WebAssembly, into app/sdk/src/generated/wasm/.
#
# It uses the wasm32-unknown-unknown target if the default toolchain has it. Otherwise Debian's
# rustc-web and rust-web-src build that target's library.
set -euo pipefail

root=$(realpath "$(dirname "$0")/..")
target=wasm32-unknown-unknown
debian_library=/usr/lib/rustlib/src/rust/library
cd "$root/app/wasm"
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}/wasm

# Without simd128 the hashing kernel is the portable one.
build() {
  RUSTFLAGS="-Ctarget-feature=+simd128" cargo build --locked --release --target "$target" "$@"
}

if [[ -d $(rustc --print sysroot)/lib/rustlib/$target ]]; then
  build
elif [[ -d $debian_library && -x /usr/bin/rustc ]]; then
  linkers=("$(rustc --print sysroot)"/lib/rustlib/*/bin/rust-lld)
  RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 __CARGO_TESTS_ONLY_SRC_ROOT=$debian_library \
    CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER=${linkers[0]} build -Zbuild-std=std,panic_abort
else
  echo "there is no compiler for WebAssembly: run 'rustup target add $target'," >&2
  echo "or on Debian 'apt-get install rustc-web rust-web-src'" >&2
  exit 1
fi

cargo run --locked --quiet -p holdfast-bindgen -- \
  "$CARGO_TARGET_DIR/$target/release/holdfast_wasm.wasm" "$root/app/sdk/src/generated/wasm"
