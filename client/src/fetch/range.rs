//! A part of a file, written as in HTTP's `Range` header.

use std::{ops::Range, str::FromStr};

use super::FetchError;

/// Some bytes of a file. As text: `100-199` (both included), `100-` or `-50` (the last 50).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ByteRange {
    /// These offsets. The end may lie past the file's.
    Span(Range<u64>),
    /// This many bytes at the end.
    Last(u64),
}

impl ByteRange {
    /// The offsets in a file of `size` bytes; empty if none of them is in it.
    pub fn within(&self, size: u64) -> Range<u64> {
        match self {
            Self::Span(span) => span.start.min(size)..span.end.max(span.start).min(size),
            Self::Last(length) => size.saturating_sub(*length)..size,
        }
    }
}

impl FromStr for ByteRange {
    type Err = FetchError;

    fn from_str(text: &str) -> Result<Self, FetchError> {
        let number = |digits: &str| {
            let valid = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
            valid.then(|| digits.parse().unwrap_or(u64::MAX))
        };
        let parse = || match text.split_once('-').map(|(a, b)| (a.trim(), b.trim()))? {
            ("", length) => Some(Self::Last(number(length)?)),
            (first, "") => Some(Self::Span(number(first)?..u64::MAX)),
            (first, last) => {
                let (first, last) = (number(first)?, number(last)?);
                (first <= last).then(|| Self::Span(first..last.saturating_add(1)))
            }
        };
        parse().ok_or(FetchError::BadRange)
    }
}
