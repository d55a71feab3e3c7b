//! The three readers of a CAR must agree: the stream decoder, the archive and the payload check.

#![no_main]

use holdfast_content::car::{self, Archive, Decoder};
use holdfast_content::{Cid, Object, PayloadCheck, codec};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [step, kind, bytes @ ..] = input else { return };
    compare(input, usize::from(*step) + 1);
    // A fuzzer cannot find a hash, so the input is also tried as a block that has the right one.
    let codecs = [codec::RAW, codec::DAG_PB, codec::DAG_CBOR, codec::DAG_JSON];
    let cid = Cid::of(codecs[usize::from(*kind) % codecs.len()], bytes);
    let head = car::section_head(cid, bytes.len() as u64);
    compare(&[&car::header(&cid), &head, bytes].concat(), usize::from(*step) + 1);
    compare(&[&car::header(&cid), bytes].concat(), usize::from(*step) + 1);
});

fn compare(bytes: &[u8], step: usize) {
    let decoded = decode(bytes, bytes.len());
    assert_eq!(decoded, decode(bytes, step));
    let archive = Archive::open(Object::new(vec![bytes.to_vec()], bytes.len() as u64), &|_, _| {});
    assert!(archive.is_ok() || decoded.is_err());

    let mut decoder = Decoder::new();
    _ = decoder.next_block(&mut &bytes[..]);
    let Some(&root) = decoder.roots().and_then(<[Cid]>::first) else { return };
    // A v2 piece CID stands for bytes that are no CAR.
    if root.verifier().is_err() {
        return;
    }
    let canonical = archive.and_then(|archive| archive.payload(root)).ok().map(|payload| {
        let mut canonical = vec![0; payload.size() as usize];
        payload.read_at(0, &mut canonical).expect("a payload in memory can be read");
        canonical
    });
    assert_eq!(passes(root, bytes, step), canonical.as_deref() == Some(bytes));
    assert!(canonical.is_none_or(|canonical| passes(root, &canonical, step)));
}

fn decode(bytes: &[u8], step: usize) -> Result<Vec<Cid>, car::CarError> {
    let (mut decoder, mut cids) = (Decoder::new(), Vec::new());
    for mut part in bytes.chunks(step) {
        while let Some((cid, _)) = decoder.next_block(&mut part)? {
            cids.push(cid);
        }
    }
    decoder.finish().map(|()| cids)
}

fn passes(root: Cid, bytes: &[u8], step: usize) -> bool {
    let mut check = PayloadCheck::new(root, bytes.len() as u64);
    bytes.chunks(step).try_for_each(|part| check.update(part)).and_then(|()| check.finish()).is_ok()
}
