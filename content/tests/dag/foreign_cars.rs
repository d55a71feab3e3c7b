use holdfast_content::car::{CarError, Decoder};
use holdfast_content::{Cid, DagError, PayloadError, codec, hash, links};
use sha2::{Digest, Sha512};

use crate::craft::{Blocks, as_v2, cbor_link, cbor_list, header, number, pb, section};
use crate::reading::{archive, bytes_of, check};

fn canonical(car: &[u8], root: Cid) -> Result<Vec<u8>, PayloadError> {
    let bytes = bytes_of(&archive(car)?.payload(root)?);
    check(root, &bytes).unwrap();
    Ok(bytes)
}

#[test]
fn order_duplicates_strays_padding_and_version_do_not_change_the_payload() {
    let mut blocks = Blocks::default();
    let [a, b, stray] = ["a", "b", "stray"].map(|text| blocks.raw(text));
    let root = blocks.directory(&[("a", a), ("b", b)]);
    let untidy = blocks.car_of(&[root], &[b, stray, root, b, a]);
    for car in [as_v2(&untidy), [&untidy[..], &[0; 300]].concat(), untidy] {
        assert_eq!(canonical(&car, root).unwrap(), blocks.car_of(&[root], &[root, a, b]));
    }
}

#[test]
fn links_are_followed_in_three_codecs_through_identity_cids_and_under_any_trusted_hash() {
    let mut blocks = Blocks::default();
    let hashed = |hash, digest: &[u8]| Cid::new(codec::RAW, hash, digest).unwrap();
    let sha512 = blocks.insert(hashed(hash::SHA2_512, &Sha512::digest("a")), b"a");
    let blake3 = blocks.insert(hashed(hash::BLAKE3, blake3::hash(b"b").as_bytes()), b"b");
    let blake2 = blocks.insert(hashed(0xb240, blake2b_simd::blake2b(b"c").as_bytes()), b"c");
    let unreached = blocks.raw("behind an unknown codec");
    let unknown = blocks.add(0x30_0001, &cbor_list(&[unreached]));
    let inline = Cid::new(codec::DAG_CBOR, hash::IDENTITY, &cbor_list(&[blake3, unknown])).unwrap();
    // The keys are out of order, and only two of these maps are links.
    let text = format!(
        r#"{{"z":{{"/":"{sha512}"}},"b":{{"/":{{"bytes":"AA"}}}},"c":{{"/":"{unreached}","x":1}},"a":[{{"/":"{blake2}"}}]}}"#
    );
    let json = blocks.add(codec::DAG_JSON, text.as_bytes());
    let root = blocks.add(codec::DAG_CBOR, &cbor_list(&[json, inline]));
    assert!(inline.digest().len() > 64);
    let expected = blocks.car_of(&[root], &[root, json, sha512, blake2, blake3, unknown]);
    assert_eq!(canonical(&blocks.car(root), root).unwrap(), expected);
    assert_eq!(
        canonical(&header(&[]), hashed(hash::IDENTITY, b"x")).unwrap(),
        header(&[hashed(0, b"x")])
    );
}

#[test]
fn a_block_stands_once_under_the_cid_that_first_links_to_it() {
    let mut blocks = Blocks::default();
    let child = blocks.directory(&[]);
    let root = blocks.add(
        codec::DAG_PB,
        &pb(&[("a", child.multihash()), ("b", child.to_bytes())], &number(1, 1)),
    );
    let v0_section = |cid: Cid| section(&cid.multihash(), &blocks.by_cid[&cid]);
    let foreign = [blocks.car_of(&[root], &[child]), v0_section(root)].concat();
    let expected = [blocks.car_of(&[root], &[root]), v0_section(child)].concat();
    assert_eq!(canonical(&foreign, root).unwrap(), expected);
}

#[test]
fn a_chain_of_a_hundred_thousand_blocks_needs_no_stack() {
    let mut blocks = Blocks::default();
    let end = blocks.raw("end");
    let root = (0..100_000).fold(end, |next, _| blocks.add(codec::DAG_CBOR, &cbor_list(&[next])));
    let car = blocks.car(root);
    assert_eq!(canonical(&car, root).unwrap().len(), car.len());
    let nested = [vec![0x81; 1_000_000], cbor_link(&end.to_bytes())].concat();
    assert_eq!(links(&root, &nested).unwrap(), [end.into()]);
}

#[test]
fn a_missing_or_uncheckable_block_is_named_and_several_roots_need_a_choice() {
    let mut blocks = Blocks::default();
    let leaf = blocks.raw("leaf");
    let sha1 = blocks.insert(Cid::new(codec::RAW, hash::SHA1, &[7; 20]).unwrap(), b"anything");
    let (root, unsafe_root) = (blocks.directory(&[("a", leaf)]), blocks.directory(&[("a", sha1)]));
    let refusal = |car: Vec<u8>, root| canonical(&car, root).unwrap_err().to_string();
    assert_eq!(
        refusal(blocks.car_of(&[root], &[root]), root),
        format!("the CAR has no block {leaf}")
    );
    assert!(refusal(blocks.car(unsafe_root), unsafe_root).contains("uses the hash sha1"));

    let only_root = |roots| archive(&header(roots)).unwrap().only_root();
    let (several, repeated) = ([root, leaf], [root, root]);
    assert!(
        matches!(only_root(&several), Err(PayloadError::SeveralRoots(roots)) if roots == several)
    );
    assert!(matches!(only_root(&[]), Err(PayloadError::NoRoot)));
    assert_eq!(only_root(&repeated).unwrap(), root);
}

#[test]
fn a_damaged_car_is_refused_with_the_cause() {
    let mut blocks = Blocks::default();
    let leaf = blocks.raw("leaf");
    let car = blocks.car(leaf);
    for (bytes, cause) in [
        (Vec::new(), "it is empty"),
        (b"PK\x03\x04".repeat(100), "not a CAR"),
        (car[..car.len() - 1].to_vec(), "cut short"),
        (as_v2(&car)[..60 + header(&[leaf]).len()].to_vec(), "cut short"),
        (as_v2(&as_v2(&car)), "holds another"),
        ([&car[..car.len() - 1], b"!"].concat(), "do not hash to"),
        ([&car[..], &[0, 0, 1]].concat(), "follows the zero padding"),
        ([&car[..], &[3, 9, 9, 9]].concat(), "valid CID"),
        ([&car[..], &[0xff; 12]].concat(), "valid length"),
    ] {
        let error = archive(&bytes).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_block_whose_links_cannot_be_read_is_refused() {
    for (codec, block) in [
        (codec::DAG_PB, &b"\x12\x05abc"[..]),
        (codec::DAG_PB, b"\x0a\x00\x0a\x00"),
        (codec::DAG_PB, b"\x12\x03\x0a\x01\x07"),
        (codec::DAG_CBOR, b"\x9f\xff"),
        (codec::DAG_CBOR, b"\x01\x01"),
        (codec::DAG_CBOR, b"\x9b\xff\xff\xff\xff\xff\xff\xff\xff"),
        (codec::DAG_CBOR, b"\x63ab"),
        (codec::DAG_JSON, br#"{"/":"not a cid"}"#),
        (codec::DAG_JSON, &[b'['; 100_000]),
    ] {
        assert!(
            matches!(links(&Cid::of(codec, block), block), Err(DagError::Malformed { .. })),
            "{block:?}"
        );
    }
}

#[test]
fn the_decoder_buffers_a_large_block_only_for_the_lone_root() {
    let mut blocks = Blocks::default();
    let root = blocks.add(codec::RAW, &vec![1; 3 << 20]);
    let car = blocks.car(root);
    let refusal = Decoder::new().next_block(&mut &car[..200]);
    assert!(matches!(refusal, Err(CarError::Block(DagError::BlockTooLarge { .. }))));
    let (cid, block) =
        Decoder::new().with_lone_root(root).next_block(&mut &car[..]).unwrap().unwrap();
    assert_eq!((cid, block.len()), (root, 3 << 20));
}
