//! A deposit's address comes from its CID's text, so each CID must have exactly one spelling:
//! version 1, lower-case base32, no spare bits set, and no varint longer than it need be.

use crate::MAX_CID_LEN;

const MAX_VARINT_LEN: usize = 9;

pub(crate) fn is_canonical(text: &str) -> bool {
    let mut buffer = [0; MAX_CID_LEN * 5 / 8];
    decode_base32(text, &mut buffer).and_then(is_cid_v1).unwrap_or(false)
}

fn decode_base32<'a>(text: &str, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    if text.len() > MAX_CID_LEN {
        return None;
    }
    let (mut pending, mut bits, mut len) = (0u64, 0u64, 0usize);
    for &letter in text.as_bytes().strip_prefix(b"b")? {
        let value = match letter {
            b'a'..=b'z' => letter - b'a',
            b'2'..=b'7' => letter - b'2' + 26,
            _ => return None,
        };
        pending = pending << 5 | u64::from(value);
        bits += 5;
        if bits >= 8 {
            bits -= 8;
            *buffer.get_mut(len)? = (pending >> bits) as u8;
            len += 1;
        }
    }
    (bits < 5 && pending & ((1 << bits) - 1) == 0).then(|| &buffer[..len])
}

fn is_cid_v1(mut bytes: &[u8]) -> Option<bool> {
    let version = take_varint(&mut bytes)?;
    let _codec = take_varint(&mut bytes)?;
    let _hash_function = take_varint(&mut bytes)?;
    let digest_len = take_varint(&mut bytes)?;
    Some(version == 1 && digest_len == bytes.len() as u64)
}

fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let last = bytes.iter().take(MAX_VARINT_LEN).position(|byte| byte & 0x80 == 0)?;
    let (varint, rest) = bytes.split_at(last + 1);
    *bytes = rest;
    let minimal = last == 0 || varint[last] != 0;
    minimal.then(|| varint.iter().rfold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}
