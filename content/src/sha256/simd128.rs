//! Four lanes of WebAssembly SIMD. A module cannot ask at run time whether it has these
//! instructions, so this kernel is there when built with `-C target-feature=+simd128`.

use std::arch::wasm32::*;

use super::kernel::Kernel;
use super::vector::{self, Quad, Vector};

pub(super) const KERNEL: Kernel = Kernel {
    lanes: Simd128::LANES,
    fewest: 3,
    compress: vector::compress::<Simd128>,
    pairs: vector::pairs::<Simd128>,
};

#[derive(Clone, Copy)]
struct Simd128(v128);

impl Vector for Simd128 {
    const LANES: usize = 4;

    #[inline(always)]
    fn splat(word: u32) -> Self {
        Self(u32x4_splat(word))
    }

    #[inline(always)]
    fn join([quad, ..]: [&Quad; 4]) -> Self {
        let (halves, _) = quad.as_chunks();
        Self(u64x2(u64::from_le_bytes(halves[0]), u64::from_le_bytes(halves[1])))
    }

    #[inline(always)]
    fn split(self) -> [Quad; 4] {
        let mut quads = [[0; 16]; 4];
        quads[0][..8].copy_from_slice(&u64x2_extract_lane::<0>(self.0).to_le_bytes());
        quads[0][8..].copy_from_slice(&u64x2_extract_lane::<1>(self.0).to_le_bytes());
        quads
    }

    #[inline(always)]
    fn swap_bytes(self) -> Self {
        Self(u8x16_shuffle::<3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12>(self.0, self.0))
    }

    #[inline(always)]
    fn transpose([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        let low = (u32x4_shuffle::<0, 4, 1, 5>(a.0, b.0), u32x4_shuffle::<0, 4, 1, 5>(c.0, d.0));
        let high = (u32x4_shuffle::<2, 6, 3, 7>(a.0, b.0), u32x4_shuffle::<2, 6, 3, 7>(c.0, d.0));
        [
            Self(u64x2_shuffle::<0, 2>(low.0, low.1)),
            Self(u64x2_shuffle::<1, 3>(low.0, low.1)),
            Self(u64x2_shuffle::<0, 2>(high.0, high.1)),
            Self(u64x2_shuffle::<1, 3>(high.0, high.1)),
        ]
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(u32x4_add(self.0, other.0))
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(u32x4_sub(self.0, other.0))
    }

    #[inline(always)]
    fn pin(self) -> Self {
        self
    }

    #[inline(always)]
    fn shift_right(self, bits: u32) -> Self {
        Self(u32x4_shr(self.0, bits))
    }

    #[inline(always)]
    fn rotate_right(self, bits: u32) -> Self {
        Self(v128_or(u32x4_shr(self.0, bits), u32x4_shl(self.0, 32 - bits)))
    }

    #[inline(always)]
    fn xor3(self, y: Self, z: Self) -> Self {
        Self(v128_xor(v128_xor(self.0, y.0), z.0))
    }

    #[inline(always)]
    fn choose(self, y: Self, z: Self) -> Self {
        Self(v128_bitselect(y.0, z.0, self.0))
    }

    #[inline(always)]
    fn majority(self, y: Self, z: Self) -> Self {
        // Where the other two differ, `self` decides.
        Self(v128_xor(y.0, z.0)).choose(self, y)
    }
}
