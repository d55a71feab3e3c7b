//! Where a name belongs in a sharded directory.

/// The multicodec of the only hash that UnixFS shards with: the first 64 bits of MurmurHash3.
pub(super) const MURMUR3: u64 = 0x22;

pub(crate) fn hash_name(name: &str) -> u64 {
    murmur3::murmur3_x64_128(&mut name.as_bytes(), 0).expect("a slice can be read") as u64
}

/// The number of slots in each shard of a directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fanout {
    bits: u32,
}

impl Fanout {
    pub(super) fn new(slots: u64) -> Option<Self> {
        (slots.is_power_of_two() && (2..=1024).contains(&slots))
            .then(|| Self { bits: slots.ilog2() })
    }

    /// How many hex digits of a link's name give its slot.
    pub(crate) fn label_length(self) -> usize {
        self.bits.div_ceil(4) as usize
    }

    /// Whether the hash of a name has bits left for a shard this far below the first.
    pub(crate) fn reaches(self, level: u32) -> bool {
        (level + 1) * self.bits <= u64::BITS
    }

    /// The label of the slot for `name`, at a level that this fanout reaches.
    pub(crate) fn label(self, name: &str, level: u32) -> String {
        let slot = hash_name(name) << (level * self.bits) >> (u64::BITS - self.bits);
        format!("{slot:0width$X}", width = self.label_length())
    }
}
