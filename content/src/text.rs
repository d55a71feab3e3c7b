//! Decodes the text files that people type, however their editor saved them.

/// Why a file is not text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    #[error("line {line} is not valid {encoding}; save the file as UTF-8")]
    Encoding { encoding: &'static str, line: usize },
}

/// Decodes UTF-8 or UTF-16, drops a byte order mark, and turns CRLF and CR into LF.
///
/// UTF-16 without a mark is recognised when its first character is ASCII.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match std::str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(error) => return Err(refuse("UTF-8", &bytes[..error.valid_up_to()])),
        },
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| refuse("UTF-16", text.as_bytes()))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(refuse("UTF-16", text.as_bytes())) }
}

fn refuse(encoding: &'static str, before: &[u8]) -> TextError {
    TextError::Encoding { encoding, line: 1 + before.iter().filter(|&&byte| byte == b'\n').count() }
}
