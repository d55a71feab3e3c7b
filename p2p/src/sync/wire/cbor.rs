//! Deterministic CBOR (RFC 8949 §4.2), and the protocol's types in it.
//!
//! General decoders accept every encoding of a value, so [`check`] first walks the bytes once,
//! without allocating, and refuses all but the one. `minicbor` then reads what has passed.

use std::convert::Infallible;

use minicbor::{Decoder, Encoder, data::Tag, encode};

use super::{Fault, Seq};
use crate::sync::Document;

const UUID_TAG: Tag = Tag::new(37);
const CID_TAG: Tag = Tag::new(42);
const MAX_NESTING: usize = 32;
/// The highest map key that version 1 gives a meaning.
const LAST_KEY: usize = 7;

/// Checks that `bytes` are exactly one deterministically encoded item.
pub fn check(bytes: &[u8]) -> Result<(), Fault> {
    match skip_item(bytes, MAX_NESTING) {
        Some([]) => Ok(()),
        _ => Err(Fault::Cbor),
    }
}

fn skip_item(bytes: &[u8], nesting: usize) -> Option<&[u8]> {
    let (&initial, rest) = bytes.split_first()?;
    let (major, info) = (initial >> 5, initial & 31);
    let (width, least) = match info {
        0..24 => (0, 0),
        24 => (1, 24),
        25 => (2, 1 << 8),
        26 => (4, 1 << 16),
        27 => (8, 1 << 32),
        _ => return None,
    };
    let (argument, mut rest) = rest.split_at_checked(width)?;
    let start = if width == 0 { u64::from(info) } else { 0 };
    let argument = argument.iter().fold(start, |sum, &byte| sum << 8 | u64::from(byte));
    match major {
        7 => is_shortest_simple(width, argument).then_some(rest),
        _ if argument < least => None,
        0 | 1 => Some(rest),
        2 | 3 => {
            let (content, rest) = rest.split_at_checked(argument.try_into().ok()?)?;
            (major == 2 || str::from_utf8(content).is_ok()).then_some(rest)
        }
        4 => (0..argument).try_fold(rest, |rest, _| skip_item(rest, nesting.checked_sub(1)?)),
        5 => {
            let mut previous: &[u8] = &[];
            for _ in 0..argument {
                let value = skip_item(rest, nesting.checked_sub(1)?)?;
                let key = &rest[..rest.len() - value.len()];
                if (key.len(), key) <= (previous.len(), previous) {
                    return None;
                }
                (previous, rest) = (key, skip_item(value, nesting - 1)?);
            }
            Some(rest)
        }
        _ => skip_item(rest, nesting.checked_sub(1)?),
    }
}

/// Whether a simple value or float has no shorter encoding.
fn is_shortest_simple(width: usize, bits: u64) -> bool {
    match width {
        1 => bits >= 32,
        4 => {
            let value = f32::from_bits(bits as u32);
            // A half float is a multiple of 2^-24 with 11 significant bits, up to 65,504.
            let in_range = value.abs() <= 65504.0 && (value * 16_777_216.0).fract() == 0.0;
            bits.trailing_zeros() < 13 || (value.is_finite() && !in_range)
        }
        8 => match f64::from_bits(bits) {
            value if value.is_nan() => bits.trailing_zeros() < 29,
            value => f64::from(value as f32) != value,
        },
        _ => true,
    }
}

/// One checked item, not yet read.
#[derive(Clone, Copy)]
pub struct Item<'a>(pub &'a [u8]);

impl<'a> Item<'a> {
    pub fn unsigned(self) -> Result<u64, Fault> {
        Decoder::new(self.0).u64().or(Err(Fault::Field))
    }

    pub fn boolean(self) -> Result<bool, Fault> {
        Decoder::new(self.0).bool().or(Err(Fault::Field))
    }

    pub fn bytes(self) -> Result<&'a [u8], Fault> {
        Decoder::new(self.0).bytes().or(Err(Fault::Field))
    }

    pub fn fixed<const N: usize>(self) -> Result<[u8; N], Fault> {
        self.bytes()?.try_into().or(Err(Fault::Field))
    }

    pub fn seq(self) -> Result<Seq, Fault> {
        self.untag(UUID_TAG).ok_or(Fault::Field)?.fixed().map(Seq)
    }

    pub fn cid(self) -> Result<Document, Fault> {
        let bytes = self.untag(CID_TAG).and_then(|item| item.bytes().ok()?.strip_prefix(&[0]));
        bytes.and_then(Document::from_bytes).ok_or(Fault::Cid)
    }

    pub fn list<T>(self, read: impl Fn(Self) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
        let mut decoder = Decoder::new(self.0);
        let length = decoder.array().ok().flatten().ok_or(Fault::Field)?;
        (0..length).map(|_| read(Self::next(&mut decoder)?)).collect()
    }

    /// The items of an array of exactly `N`.
    pub fn tuple<const N: usize>(self) -> Result<[Self; N], Fault> {
        if Decoder::new(self.0).array().ok().flatten() != Some(N as u64) {
            return Err(Fault::Shape);
        }
        self.list(Ok)?.try_into().or(Err(Fault::Shape))
    }

    /// Reads a map with unsigned keys, passing over those that are unknown.
    pub fn fields(self) -> Result<Fields<'a>, Fault> {
        let mut decoder = Decoder::new(self.0);
        let mut fields = [None; LAST_KEY + 1];
        for _ in 0..decoder.map().ok().flatten().ok_or(Fault::Shape)? {
            let key = decoder.u64().or(Err(Fault::Shape))?;
            let value = Self::next(&mut decoder)?;
            if let Some(field) = usize::try_from(key).ok().and_then(|key| fields.get_mut(key)) {
                *field = Some(value);
            }
        }
        Ok(Fields(fields))
    }

    fn untag(self, tag: Tag) -> Option<Self> {
        let mut decoder = Decoder::new(self.0);
        (decoder.tag().ok()? == tag).then(|| Self(&self.0[decoder.position()..]))
    }

    fn next(decoder: &mut Decoder<'a>) -> Result<Self, Fault> {
        let start = decoder.position();
        decoder.skip().or(Err(Fault::Cbor))?;
        Ok(Self(&decoder.input()[start..decoder.position()]))
    }
}

pub struct Fields<'a>([Option<Item<'a>>; LAST_KEY + 1]);

impl<'a> Fields<'a> {
    pub fn optional(&self, key: usize) -> Option<Item<'a>> {
        self.0[key]
    }

    pub fn required(&self, key: usize) -> Result<Item<'a>, Fault> {
        self.0[key].ok_or(Fault::Field)
    }
}

/// One encoded item.
pub struct Value(pub Vec<u8>);

type Written<'a> = Result<&'a mut Encoder<Vec<u8>>, encode::Error<Infallible>>;

impl Value {
    fn write(write: impl FnOnce(&mut Encoder<Vec<u8>>) -> Written<'_>) -> Self {
        let mut encoder = Encoder::new(Vec::new());
        write(&mut encoder).expect("writing to a Vec cannot fail");
        Self(encoder.into_writer())
    }

    pub fn unsigned(value: u64) -> Self {
        Self::write(|encoder| encoder.u64(value))
    }

    pub fn boolean(value: bool) -> Self {
        Self::write(|encoder| encoder.bool(value))
    }

    pub fn bytes(bytes: &[u8]) -> Self {
        Self::write(|encoder| encoder.bytes(bytes))
    }

    pub fn seq(seq: &Seq) -> Self {
        Self::write(|encoder| encoder.tag(UUID_TAG)?.bytes(&seq.0))
    }

    pub fn cid(document: &Document) -> Self {
        let bytes = [vec![0], document.to_bytes()].concat();
        Self::write(|encoder| encoder.tag(CID_TAG)?.bytes(&bytes))
    }

    pub fn list(items: impl IntoIterator<Item = Self, IntoIter: ExactSizeIterator>) -> Self {
        let items = items.into_iter();
        let mut list = Self::write(|encoder| encoder.array(items.len() as u64));
        items.for_each(|item| list.0.extend_from_slice(&item.0));
        list
    }

    /// A map whose keys count from 1, without those whose value is `None`.
    pub fn fields<const N: usize>(fields: [Option<Self>; N]) -> Self {
        let mut map = Self::write(|encoder| encoder.map(fields.iter().flatten().count() as u64));
        for (key, value) in (1..).zip(fields) {
            if let Some(value) = value {
                map.0.push(key);
                map.0.extend_from_slice(&value.0);
            }
        }
        map
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(text: &str) -> bool {
        check(&hex::decode(text).unwrap()).is_ok()
    }

    #[test]
    fn only_the_shortest_float_passes() {
        for shortest in ["f93c00", "f97e00", "fa47c35000", "fa33000000", "fb3ff199999999999a"] {
            assert!(passes(shortest), "{shortest}");
        }
        for longer in ["fa3f800000", "fa7fc00000", "fa7f800000", "fa33800000", "fb40f86a0000000000"]
        {
            assert!(!passes(longer), "{longer}");
        }
    }

    #[test]
    fn map_keys_sort_by_length_first() {
        assert!(passes("a22000181800"));
        assert!(!passes("a21818002000"));
    }

    #[test]
    fn deep_nesting_and_false_lengths_are_refused() {
        assert!(passes(&format!("{}00", "81".repeat(MAX_NESTING))));
        assert!(!passes(&format!("{}00", "81".repeat(500_000))));
        assert!(!passes("9bffffffffffffffff00"));
        assert!(!passes("5bffffffffffffffff00"));
    }
}
