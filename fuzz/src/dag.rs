//! dag-pb, UnixFS, shards, dag-cbor and dag-json, through every kind of walk.
//!
//! The input is a few choices and then blocks, with `SEPARATOR` between them. A link leads to the
//! block that its digest's first byte numbers, unhashed, so the fuzzer can make any graph.

#![no_main]

use holdfast_content::{Cid, ContentPath, Event, Kind, Scope, Step, Walk, codec, hash, links};

const SEPARATOR: u8 = 0xfe;

/// Unlike a real DAG, this graph may have cycles.
const MAX_STEPS: usize = 200;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[choice, names, start, end, ref blocks @ ..] = input else { return };
    let blocks: Vec<&[u8]> = blocks.split(|&byte| byte == SEPARATOR).collect();
    let choice = usize::from(choice);
    let codec = [codec::DAG_PB, codec::DAG_PB, codec::DAG_CBOR, codec::DAG_JSON][choice % 4];
    let cid = Cid::new(codec, hash::SHA2_256, &[0]).expect("one byte is within the limit");
    for link in links(&cid, blocks[0]).unwrap_or_default() {
        assert_eq!(Cid::from_bytes(&link.to_bytes()), Ok(link.cid));
    }

    let name = |n: u8| ["a", "b", "0", "1"][usize::from(names >> (2 + 2 * n)) % 4].to_owned();
    let path = ContentPath { cid, segments: (0..names % 4).map(name).collect() };
    let scope = [Scope::All, Scope::Entity, Scope::Block, Scope::All][choice / 4 % 4];
    let mut walk = match choice / 16 % 4 {
        0 => Walk::files(path, scope),
        1 => Walk::blocks(path, scope),
        2 => Walk::blocks_with_duplicates(path, scope),
        _ => Walk::survey(path),
    };
    let range = (choice >= 128).then(|| u64::from(start)..u64::from(end));
    range.iter().for_each(|range| walk.set_range(range.clone()));
    run(walk, &blocks, choice / 16 % 4 == 0 && scope != Scope::Block && range.is_none());
});

/// With `is_whole`, every file must yield exactly its stated bytes, in order.
fn run(mut walk: Walk, blocks: &[&[u8]], is_whole: bool) {
    let (mut read, mut size) = (0, 0);
    for _ in 0..MAX_STEPS {
        match walk.step() {
            Ok(Step::Need(link)) => {
                assert!(walk.upcoming(2).iter().all(|later| later.cid != link.cid));
                let number = link.cid.digest().first().map_or(0, |&byte| usize::from(byte));
                _ = walk.feed_verified(blocks[number % blocks.len()].to_vec().into());
            }
            Ok(Step::Event(Event::Entry(entry))) if is_whole => {
                assert_eq!(read, size);
                (read, size) = match entry.kind {
                    Kind::File { size } | Kind::Block { size } => (0, size),
                    Kind::Directory | Kind::Symlink { .. } => (0, 0),
                };
            }
            Ok(Step::Event(Event::Data { offset, bytes })) if is_whole => {
                assert_eq!(offset, read);
                read += bytes.len() as u64;
            }
            Ok(Step::Event(_)) => {}
            Ok(Step::Done) => return assert_eq!(read, size),
            Err(_) => return,
        }
    }
}
