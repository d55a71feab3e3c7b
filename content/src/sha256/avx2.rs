//! Eight lanes of AVX2.
//!
//! Every `unsafe` block here needs only AVX2 to be present. `Avx2` is private and is used only
//! under the entry points that [`kernel`] hands out after it has found it.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::Range;

use super::kernel::{Block, Digest, Kernel, State};
use super::vector::{self, Quad, Vector};

pub(super) fn kernel() -> Option<Kernel> {
    is_x86_feature_detected!("avx2").then_some(Kernel {
        lanes: Avx2::LANES,
        fewest: 3,
        compress: |states, blocks| unsafe { compress(states, blocks) },
        pairs: |nodes, parents| unsafe { pairs(nodes, parents) },
    })
}

#[target_feature(enable = "avx2")]
fn compress(states: &mut [State], blocks: &[&[Block]]) {
    vector::compress::<Avx2>(states, blocks);
}

#[target_feature(enable = "avx2")]
fn pairs(nodes: &mut [Digest], parents: Range<usize>) {
    vector::pairs::<Avx2>(nodes, parents);
}

#[inline]
#[target_feature(enable = "avx2")]
fn pin(mut vector: __m256i) -> __m256i {
    // The assembly is a comment, and does nothing.
    unsafe {
        asm!("/* {} */", inout(ymm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}

#[derive(Clone, Copy)]
struct Avx2(__m256i);

impl Vector for Avx2 {
    const LANES: usize = 8;

    #[inline(always)]
    fn splat(word: u32) -> Self {
        Self(unsafe { _mm256_set1_epi32(word as i32) })
    }

    #[inline(always)]
    fn join([a, b, ..]: [&Quad; 4]) -> Self {
        Self(unsafe {
            _mm256_setr_m128i(transmute::<Quad, __m128i>(*a), transmute::<Quad, __m128i>(*b))
        })
    }

    #[inline(always)]
    fn split(self) -> [Quad; 4] {
        let [a, b] = unsafe { transmute::<__m256i, [Quad; 2]>(self.0) };
        [a, b, [0; 16], [0; 16]]
    }

    #[inline(always)]
    fn swap_bytes(self) -> Self {
        unsafe {
            let order = _mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
            Self(_mm256_shuffle_epi8(self.0, _mm256_broadcastsi128_si256(order)))
        }
    }

    #[inline(always)]
    fn transpose([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        unsafe {
            let low = (_mm256_unpacklo_epi32(a.0, b.0), _mm256_unpacklo_epi32(c.0, d.0));
            let high = (_mm256_unpackhi_epi32(a.0, b.0), _mm256_unpackhi_epi32(c.0, d.0));
            [
                Self(_mm256_unpacklo_epi64(low.0, low.1)),
                Self(_mm256_unpackhi_epi64(low.0, low.1)),
                Self(_mm256_unpacklo_epi64(high.0, high.1)),
                Self(_mm256_unpackhi_epi64(high.0, high.1)),
            ]
        }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(unsafe { _mm256_add_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(unsafe { _mm256_sub_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn pin(self) -> Self {
        Self(unsafe { pin(self.0) })
    }

    #[inline(always)]
    fn shift_right(self, bits: u32) -> Self {
        Self(unsafe { _mm256_srlv_epi32(self.0, Self::splat(bits).0) })
    }

    #[inline(always)]
    fn rotate_right(self, bits: u32) -> Self {
        Self(unsafe {
            let wrapped = _mm256_sllv_epi32(self.0, Self::splat(32 - bits).0);
            _mm256_or_si256(self.shift_right(bits).0, wrapped)
        })
    }

    #[inline(always)]
    fn xor3(self, y: Self, z: Self) -> Self {
        Self(unsafe { _mm256_xor_si256(_mm256_xor_si256(self.0, y.0), z.0) })
    }

    #[inline(always)]
    fn choose(self, y: Self, z: Self) -> Self {
        Self(unsafe { _mm256_xor_si256(_mm256_and_si256(self.0, _mm256_xor_si256(y.0, z.0)), z.0) })
    }

    #[inline(always)]
    fn majority(self, y: Self, z: Self) -> Self {
        // Where the other two differ, `self` decides.
        Self(unsafe { _mm256_xor_si256(y.0, z.0) }).choose(self, y)
    }
}
