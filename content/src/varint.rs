//! Unsigned LEB128, as protobuf and CAR use it.

use unsigned_varint::{decode, encode};

pub(crate) fn push(out: &mut Vec<u8>, value: u64) {
    out.extend_from_slice(encode::u64(value, &mut encode::u64_buffer()));
}

pub(crate) fn size(value: u64) -> u64 {
    u64::from((value | 1).ilog2() / 7 + 1)
}

#[derive(Debug)]
pub(crate) struct Malformed;

/// Splits a shortest-form varint from the front of `bytes`; `None` if it has not ended yet.
pub(crate) fn split(bytes: &[u8]) -> Result<Option<(u64, &[u8])>, Malformed> {
    match decode::u64(bytes) {
        // The decoder drops the bits of a tenth byte that do not fit, so cap the length at nine.
        Ok((value, rest)) if bytes.len() - rest.len() < 10 => Ok(Some((value, rest))),
        Err(decode::Error::Insufficient) => Ok(None),
        _ => Err(Malformed),
    }
}
