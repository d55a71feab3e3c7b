//! `Range` and `entity-bytes`, turned into offsets.

use std::ops::Range;

use axum::http::{HeaderMap, header};
use holdfast_client::fetch::ByteRange;

use super::refusal::Refusal;

/// The part of `size` bytes that `Range` asks for, or `None` for all of them. Of several ranges the
/// first that fits is served, and a header that does not parse is ignored (RFC 9110, 14.2).
pub fn requested(
    headers: &HeaderMap,
    etag: &str,
    size: u64,
) -> Result<Option<Range<u64>>, Refusal> {
    let is_stale = headers.get(header::IF_RANGE).is_some_and(|known| known != etag);
    let ranges = headers.get(header::RANGE).and_then(|value| parse(value.to_str().ok()?, size));
    match ranges {
        Some(ranges) if !is_stale && size > 0 => {
            let first = ranges.into_iter().find(|range| !range.is_empty());
            first.map(Some).ok_or(Refusal::RangeOutside { size })
        }
        _ => Ok(None),
    }
}

fn parse(header: &str, size: u64) -> Option<Vec<Range<u64>>> {
    let (unit, list) = header.split_once('=')?;
    unit.trim().eq_ignore_ascii_case("bytes").then_some(())?;
    list.split(',').map(|one| Some(one.parse::<ByteRange>().ok()?.within(size))).collect()
}

/// `entity-bytes=from:to`. Both ends are included, and a negative one counts from the end.
#[derive(Clone, Copy, Debug)]
pub struct EntityBytes {
    from: i64,
    to: Option<i64>,
}

impl EntityBytes {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let parse = || {
            let (from, to) = text.split_once(':')?;
            let from: i64 = from.parse().ok()?;
            let to: Option<i64> = if to == "*" { None } else { Some(to.parse().ok()?) };
            let is_backwards = to.is_some_and(|to| (from < 0) == (to < 0) && from > to);
            (!is_backwards).then_some(Self { from, to })
        };
        let rule = "entity-bytes should read FROM:TO or FROM:*, with FROM not after TO";
        parse().ok_or_else(|| Refusal::BadRequest(rule.into()))
    }

    /// Empty if it lies wholly outside the file.
    pub fn within(self, size: u64) -> Range<u64> {
        let position = |at: i64| i128::from(at) + if at < 0 { i128::from(size) } else { 0 };
        let clamp = |at: i128| at.clamp(0, size.into()) as u64;
        let start = clamp(position(self.from));
        start..self.to.map_or(size, |to| clamp(position(to) + 1)).max(start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(value: &str, size: u64) -> Result<Option<Range<u64>>, Refusal> {
        requested(&HeaderMap::from_iter([(header::RANGE, value.parse().unwrap())]), "\"a\"", size)
    }

    #[test]
    fn ranges_are_clamped_and_the_first_that_fits_is_served() {
        for (header, expected) in [
            ("bytes=2-4", 2..5),
            ("BYTES=8-", 8..10),
            ("bytes=-3", 7..10),
            ("bytes=-30", 0..10),
            ("bytes=5-99999999999999999999999", 5..10),
            ("bytes=20-30, 1-1, 3-4", 1..2),
        ] {
            assert_eq!(range(header, 10).unwrap(), Some(expected), "{header}");
        }
    }

    #[test]
    fn a_malformed_range_is_ignored_and_one_outside_is_refused() {
        for header in ["bytes=4-2", "bytes=", "bytes=+1-2", "lines=1-2", "bytes=-"] {
            assert_eq!(range(header, 10).unwrap(), None, "{header}");
        }
        for header in ["bytes=10-", "bytes=-0"] {
            assert!(matches!(range(header, 10), Err(Refusal::RangeOutside { size: 10 })));
        }
    }

    #[test]
    fn entity_bytes_count_from_either_end() {
        let within = |text| EntityBytes::parse(text).unwrap().within(1026);
        assert_eq!(within("512:-256"), 512..771);
        assert_eq!(within("-9999:-3"), 0..1024);
        assert_eq!(within("-5:*"), 1021..1026);
        assert!(within("2000:*").is_empty() && within("900:-500").is_empty());
        for text in ["5:4", "-1:-2", "*:4", "7", "1:2:3"] {
            assert!(EntityBytes::parse(text).is_err(), "{text}");
        }
    }
}
