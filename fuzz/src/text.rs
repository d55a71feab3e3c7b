//! What people type: CIDs, paths and URLs, piece CIDs, text files and JSON objects.

#![no_main]

use holdfast_content::piece::PieceCid;
use holdfast_content::{Cid, ContentPath, Object, ObjectCodec, text};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(cid) = Cid::from_bytes(input) {
        check(cid);
    }
    if let Ok(text) = text::decode(input) {
        assert!(!text.contains('\r') && !text.starts_with('\u{feff}'));
        if let Ok(path) = text.parse::<ContentPath>() {
            assert!(path.segments.iter().all(|name| !matches!(name.as_str(), "" | "." | "..")));
            check(path.cid);
        }
        assert!(Cid::parse_strict(&text).ok().is_none_or(|cid| cid.to_string() == text));
        assert!(ContentPath::parse_strict(&text).is_err() || text.starts_with('b'));
    }
    let object = Object::new(vec![input.to_vec()], input.len() as u64);
    let is_json = object.cid(ObjectCodec::Json, &|_, _| {}).is_ok();
    assert!(is_json || serde_json::from_slice::<serde_json::Value>(input).is_err());
    assert!(!is_json || str::from_utf8(input).is_ok());
});

fn check(cid: Cid) {
    let spellings = cid.spellings().into_iter().map(|(_, text)| text);
    for text in spellings.chain(cid.to_v0()).chain([cid.to_string()]) {
        assert_eq!(text.parse(), Ok(cid));
    }
    if let Ok(piece) = PieceCid::from_cid(&cid) {
        assert_eq!(piece.to_string().parse(), Ok(piece));
    }
    _ = cid.verify(b"block");
}
