//! What a kernel is, and which ones this CPU runs.

use std::ops::Range;
use std::sync::OnceLock;

use super::portable;

pub(super) type State = [u32; 8];
pub(super) type Block = [u8; 64];
pub(super) type Digest = [u8; 32];

pub(super) const MAX_LANES: usize = 16;

pub(super) const INITIAL_STATE: State = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

#[derive(Clone, Copy)]
pub(super) struct Kernel {
    /// How many messages it hashes side by side.
    pub lanes: usize,
    /// With fewer messages a narrower kernel is faster, since idle lanes cost as much as busy ones.
    pub fewest: usize,
    /// Advances one state per lane by that lane's blocks. All lanes have the same number of blocks.
    pub compress: fn(&mut [State], &[&[Block]]),
    /// Sets `nodes[i]` to the digest of `nodes[2i]` and `nodes[2i + 1]`, for each `i` of a range
    /// whose length is a multiple of `lanes`.
    pub pairs: fn(&mut [Digest], Range<usize>),
}

impl Kernel {
    /// The kernels to use on this CPU, widest first, ending with one of a single lane.
    ///
    /// AVX2 has no rotation and loses to the SHA extensions, so it serves only CPUs without them.
    pub fn preferred() -> &'static [Self] {
        static KERNELS: OnceLock<Vec<Kernel>> = OnceLock::new();
        KERNELS.get_or_init(|| {
            let kernels = [
                #[cfg(target_arch = "x86_64")]
                super::avx512::kernel(),
                #[cfg(target_arch = "x86_64")]
                super::sha_ni::kernel::<4>().or_else(super::avx2::kernel),
                #[cfg(target_arch = "x86_64")]
                super::sha_ni::kernel::<2>(),
                #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
                Some(super::simd128::KERNEL),
                Some(portable::KERNEL),
            ];
            kernels.into_iter().flatten().collect()
        })
    }
}

pub(super) fn digest_pairs(kernels: &[Kernel], nodes: &mut [Digest]) {
    let pairs = nodes.len() / 2;
    let mut done = 0;
    for kernel in kernels {
        let end = pairs - (pairs - done) % kernel.lanes;
        if done < end {
            (kernel.pairs)(nodes, done..end);
            done = end;
        }
    }
}

pub(super) fn to_digest(state: &State) -> Digest {
    let mut digest = [0; 32];
    for (bytes, word) in digest.as_chunks_mut().0.iter_mut().zip(state) {
        *bytes = word.to_be_bytes();
    }
    digest
}
