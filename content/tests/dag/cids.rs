use holdfast_content::{Cid, CidError, ContentPath, VerifyError, codec, hash, text};
use sha2::{Digest, Sha256, Sha512};

/// The pair that the IPFS documentation uses to show a conversion.
const V0: &str = "QmbWqxBEKC3P8tqsKc98xmWNzrzDtRLMiMPL8wBuTGsMnR";
const V1: &str = "bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi";

#[test]
fn every_spelling_of_a_cid_is_the_same_cid_with_the_same_seed() {
    let cid: Cid = V1.parse().unwrap();
    let mut spellings = vec![
        V0.to_owned(),
        V1.to_uppercase(),
        format!("b{}", V1[1..].to_uppercase()),
        format!("\u{feff} \t{V0}\r\n"),
        format!("ipfs://{V1}"),
        format!("IPFS://{V0}/"),
        format!("ipfs://ipfs/{V0}"),
        format!("/ipfs/{V0}"),
        format!("https://example.org/ipfs/{V0}?filename=a/b#top"),
        format!("http://{V1}.ipfs.localhost:8080/"),
        "f01701220c3c4733ec8affd06cf9e9ff50ffc6bcd2ec85a6170004bb709669c31de94391a".to_owned(),
        multibase::encode(multibase::Base::Base64, cid.to_bytes()),
    ];
    spellings.extend(cid.spellings().into_iter().map(|(_, text)| text));
    for spelling in spellings {
        let parsed: Cid = spelling.parse().unwrap();
        assert_eq!(parsed.to_string(), V1, "{spelling}");
        assert_eq!(parsed.seed(), <[u8; 32]>::from(Sha256::digest(V1)));
    }
    assert_eq!(cid.to_v0().unwrap(), V0);
    assert_eq!(Cid::of(codec::RAW, b"").to_v0(), None);
    assert_eq!(serde_json::from_value::<Cid>(V0.into()).unwrap(), cid);
    assert_eq!(serde_json::to_value(cid).unwrap(), V1);
}

#[test]
fn text_that_is_no_cid_is_refused_with_the_reason() {
    for (text, reason) in [
        ("", "empty"),
        (&V1[..V1.len() - 2], "cut short"),
        (&format!("{V1}aaaaa"), "extra characters"),
        (&V0.to_lowercase(), "own case"),
        ("bafy!", "does not belong"),
        ("é", "multibase prefix"),
        (&format!("{V1}/a"), "a path follows"),
        (&format!("{V1}/.."), "climbs"),
        ("ipns://example.org", "IPNS"),
        ("https://example.org/a", "/ipfs/CID"),
        (&"z1".repeat(100_000), "too long"),
    ] {
        let error = text.parse::<Cid>().unwrap_err().to_string();
        assert!(error.contains(reason) && error.len() < 400, "{error}");
    }
}

#[test]
fn names_are_percent_decoded_in_a_url_and_nowhere_else() {
    let segments = |text: String| text.parse::<ContentPath>().unwrap().segments;
    assert_eq!(segments(format!("{V0}/a%20b//./c?d")), ["a%20b", "c?d"]);
    assert_eq!(segments(format!("ipfs://{V1}/a%20b/x/../c?d")), ["a b", "c"]);
    assert_eq!(segments(format!("https://{V1}.ipfs.example.org/ipfs/%C3%A9")), ["ipfs", "é"]);
}

#[test]
fn strict_parsing_takes_only_a_bare_base32_sha256_cid() {
    assert_eq!(Cid::parse_strict(V1).unwrap().to_string(), V1);
    assert_eq!(ContentPath::parse_strict(&format!("{V1}/a")).unwrap().segments, ["a"]);
    let other_hash = Cid::new(codec::RAW, hash::BLAKE3, &[1; 32]).unwrap().to_string();
    let truncated = Cid::new(codec::RAW, hash::SHA2_256, &[1; 20]).unwrap().to_string();
    for text in [
        V0,
        &V1.to_uppercase(),
        &format!(" {V1}"),
        &format!("ipfs://{V1}"),
        &other_hash,
        &truncated,
    ] {
        assert!(matches!(Cid::parse_strict(text), Err(CidError::NotStrict { .. })), "{text}");
        assert!(ContentPath::parse_strict(&format!("{text}/a")).is_err(), "{text}");
    }
}

#[test]
fn a_bare_hash_link_becomes_a_cid_only_if_its_digest_is_whole() {
    let empty_blob = hex::decode("e69de29bb2d1d6434b8b29ae775ad8c2e48c5391").unwrap();
    let cid = Cid::from_digest(codec::GIT_RAW, hash::SHA1, &empty_blob).unwrap();
    assert_eq!(hex::encode(cid.to_bytes()), "01781114e69de29bb2d1d6434b8b29ae775ad8c2e48c5391");
    let error = Cid::from_digest(codec::DAG_PB, hash::SHA2_256, &empty_blob).unwrap_err();
    assert_eq!(error.to_string(), "a sha2-256 digest has 32 bytes, not 20");
}

#[test]
fn each_trusted_hash_accepts_its_block_and_no_other() {
    let block = b"some bytes";
    for (hash, digest) in [
        (hash::IDENTITY, &block[..]),
        (hash::SHA2_256, &Sha256::digest(block)),
        (hash::SHA2_256, &Sha256::digest(block)[..20]),
        (hash::SHA2_512, &Sha512::digest(block)),
        (hash::BLAKE2B_256, blake2b_simd::Params::new().hash_length(32).hash(block).as_bytes()),
        (hash::parse("blake2b-512").unwrap(), blake2b_simd::blake2b(block).as_bytes()),
        (hash::BLAKE3, blake3::hash(block).as_bytes()),
    ] {
        let cid = Cid::new(0x30_0001, hash, digest).unwrap();
        assert_eq!(cid.verify(block), Ok(()));
        for other in [&b"some byte"[..], b"some bytes!", b"same bytes"] {
            assert_eq!(cid.verify(other), Err(VerifyError::Mismatch(cid.into())));
        }
    }
}

#[test]
fn a_hash_that_cannot_be_checked_is_refused_by_name() {
    for (hash, size, name) in
        [(hash::SHA1, 20, "sha1"), (0x7777, 32, "0x7777"), (hash::SHA2_256, 0, "of 0 bytes")]
    {
        let error = Cid::new(codec::RAW, hash, &vec![0; size]).unwrap().verify(b"").unwrap_err();
        assert!(
            matches!(&error, VerifyError::UnsupportedHash { hash, .. } if hash.contains(name)),
            "{error}"
        );
    }
}

#[test]
fn text_reads_the_same_however_it_was_saved() {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let saved: [Vec<u8>; 6] = [
        "a é\n😀\n".into(),
        "\u{feff}a é\r\n😀\r\n".into(),
        "a é\r😀\r".into(),
        utf16("\u{feff}a é\r\n😀\r\n", u16::to_le_bytes),
        utf16("\u{feff}a é\n😀\n", u16::to_be_bytes),
        utf16("a é\n😀\n", u16::to_le_bytes),
    ];
    saved.iter().for_each(|bytes| assert_eq!(text::decode(bytes).unwrap(), "a é\n😀\n"));
    let error = text::decode(b"a\ncaf\xe9\n").unwrap_err();
    assert_eq!(error.to_string(), "line 2 is not valid UTF-8; save the file as UTF-8");
}
