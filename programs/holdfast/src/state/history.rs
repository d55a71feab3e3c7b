use anchor_lang::prelude::*;

/// The outcomes of the last 256 settled periods.
#[derive(
    AnchorSerialize, AnchorDeserialize, InitSpace, Clone, Copy, Debug, Default, PartialEq, Eq,
)]
pub struct History {
    /// A little-endian number whose bit 0 is the period settled last. A set bit means proven.
    pub bits: [u64; 4],
}

impl History {
    /// Whether the period settled `age` periods before the last one was proven.
    pub fn was_proven(&self, age: u8) -> bool {
        self.bits[usize::from(age / 64)] >> (age % 64) & 1 == 1
    }

    pub(super) fn push_proven(&mut self) {
        self.push_missed(1);
        self.bits[0] |= 1;
    }

    pub(super) fn push_missed(&mut self, periods: u32) {
        let (words, shift) = (periods as usize / 64, periods % 64);
        let old = self.bits;
        let word = |index: usize, back: usize| index.checked_sub(back).map_or(0, |from| old[from]);
        self.bits = core::array::from_fn(|index| {
            word(index, words) << shift | word(index, words + 1).unbounded_shr(64 - shift)
        });
    }
}
