//! SHA-256 of many messages at once.
//!
//! One SHA-256 stream is a chain of dependent rounds that leaves most of a core idle. Both the
//! leaves of a DAG and the nodes of a piece tree are independent of each other, so a *kernel*
//! hashes several side by side, one in each *lane*. The kernels that this CPU has are found at run
//! time and tried widest first: each takes the work that fills its lanes and leaves the rest to the
//! next. The last is always the portable one.

mod kernel;
mod many;
mod portable;
#[cfg(test)]
mod tests;

#[cfg(any(target_arch = "x86_64", all(target_arch = "wasm32", target_feature = "simd128")))]
mod constants;
#[cfg(any(target_arch = "x86_64", all(target_arch = "wasm32", target_feature = "simd128")))]
#[macro_use]
mod vector;

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod sha_ni;
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
mod simd128;

use kernel::Kernel;

/// How many messages [`digest_many`] needs in one call to reach its full speed on any CPU.
pub(crate) const BATCH: usize = kernel::MAX_LANES;

/// The SHA-256 digest of each message, in order, computed on the calling thread.
///
/// Messages may differ in length. Calls of [`BATCH`] or more are the fastest.
pub(crate) fn digest_many(messages: &[&[u8]]) -> Vec<[u8; 32]> {
    many::digest(Kernel::preferred(), messages)
}

/// Replaces the first half of `nodes` with the digest of each adjacent pair, in order.
pub(crate) fn digest_pairs(nodes: &mut [[u8; 32]]) {
    kernel::digest_pairs(Kernel::preferred(), nodes);
}
