use holdfast_content::limits::{MAX_BLOCK_SIZE, MAX_LONE_BLOCK_SIZE, MAX_PENDING_LINKS};
use holdfast_content::piece::Piece;
use holdfast_content::{
    CheckError, Cid, DagError, Options, PayloadCheck, Profile, VerifyError, codec, hash,
};

use crate::craft::{Blocks, header, pb, section, varint};
use crate::reading::{bytes_of, check, payload_of};

/// A directory of a two-part file and of a small file that stands under two names.
fn sample() -> (Blocks, [Cid; 5]) {
    let mut blocks = Blocks::default();
    let [one, two, small] = ["one", "two", "small"].map(|text| blocks.raw(text));
    let file = blocks.file(b"", &[(one, 3), (two, 3)]);
    let root = blocks.directory(&[("a", file), ("b", small), ("c", small)]);
    (blocks, [root, file, one, two, small])
}

#[test]
fn the_canonical_payload_passes_and_each_block_is_placed() {
    let (blocks, order) = sample();
    let car = blocks.car_of(&order[..1], &order);
    let placed = check(order[0], &car).unwrap();
    assert_eq!(placed.iter().map(|block| block.cid).collect::<Vec<_>>(), order);
    assert_eq!(
        placed.iter().map(|block| block.is_entry).collect::<Vec<_>>(),
        [true, true, false, false, true]
    );
    for block in placed {
        assert_eq!(
            car[block.offset as usize..][..block.length as usize],
            blocks.by_cid[&block.cid]
        );
    }
}

#[test]
fn the_files_of_a_sharded_directory_are_entries_and_its_shards_are_not() {
    let files: Vec<_> =
        (0..1001).map(|n| (format!("d/{n}"), format!("{n}").into_bytes())).collect();
    let payload = payload_of(&files, &Options::new(Profile::Storacha)).unwrap();
    let placed = check(payload.cid(), &bytes_of(&payload)).unwrap();
    assert!(placed.len() > 1100 && placed[0].is_entry);
    assert!(placed[1..].iter().all(|block| block.is_entry == (block.cid.codec() == codec::RAW)));
}

#[test]
fn an_extra_missing_repeated_or_misplaced_block_is_refused() {
    let (mut blocks, [root, file, one, two, small]) = sample();
    let junk = blocks.raw("junk");
    let refusal = |order: &[Cid]| check(root, &blocks.car_of(&[root], order)).unwrap_err();
    let expects =
        |error, cid| matches!(error, CheckError::WrongBlock { expected, .. } if *expected == cid);
    assert!(expects(refusal(&[root, file, two, one, small]), one));
    assert!(expects(refusal(&[root, junk, file, one, two, small]), file));
    assert!(expects(refusal(&[root, file, one, small]), two));
    assert_eq!(refusal(&[root, file, one, two]), CheckError::MissingBlock(small.into()));
    assert!(matches!(
        refusal(&[root, file, one, two, small, small]),
        CheckError::ExtraBytes { .. }
    ));
    assert_eq!(check(file, &blocks.car(root)), Err(CheckError::WrongHeader(file.into())));
}

#[test]
fn no_changed_bit_and_no_shorter_payload_passes() {
    let (blocks, order) = sample();
    let car = blocks.car_of(&order[..1], &order);
    for bit in 0..car.len() * 8 {
        let mut changed = car.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(check(order[0], &changed).is_err(), "bit {bit}");
        assert!(check(order[0], &car[..bit / 8]).is_err());
    }
}

#[test]
fn among_leaves_that_are_hashed_together_the_first_wrong_one_is_named_and_ends_the_good_blocks() {
    let mut blocks = Blocks::default();
    let names = Vec::from_iter((0..600).map(|number| format!("{number:03}")));
    let entries =
        Vec::from_iter(names.iter().map(|name| (name.as_str(), blocks.raw(name.as_str()))));
    let root = blocks.directory(&entries);
    let order = Vec::from_iter([root].into_iter().chain(entries.iter().map(|(_, cid)| *cid)));
    let car = blocks.car_of(&[root], &order);
    let placed = check(root, &car).unwrap();
    for wrong in [1, 17, 256, 257, 599] {
        let mut car = car.clone();
        // The next block's bytes and CID are wrong too.
        for offset in [placed[wrong].offset, placed[wrong + 1].offset, placed[wrong + 1].offset - 1]
        {
            car[offset as usize] ^= 1;
        }
        let mut check = PayloadCheck::new(root, car.len() as u64);
        let mismatch = VerifyError::Mismatch(Box::new(placed[wrong].cid));
        assert_eq!(check.update(&car), Err(mismatch.into()));
        assert_eq!(check.take_blocks(), placed[..wrong]);
    }
}

#[test]
fn a_length_that_is_longer_than_it_need_be_is_refused() {
    let cid = Cid::of(codec::RAW, b"x");
    let car = [header(&[cid]), vec![37 | 0x80, 0], cid.to_bytes(), b"x".to_vec()].concat();
    assert!(matches!(check(cid, &car), Err(CheckError::WrongBlock { .. })));
}

#[test]
fn the_stated_size_binds_and_a_failure_is_final() {
    let cid = Piece::of(b"abcd").v2();
    let mut check = PayloadCheck::new(cid, 4);
    check.update(b"abc").unwrap();
    assert_eq!(check.finish(), Err(CheckError::TooShort { received: 3, size: 4 }));
    assert_eq!(check.update(b"de"), Err(CheckError::TooLong { size: 4 }));
    assert_eq!(check.update(b"d"), Err(CheckError::TooLong { size: 4 }));
    assert_eq!(crate::reading::check(cid, b"abcd"), Ok(Vec::new()));
}

#[test]
fn a_block_that_is_too_large_or_cannot_be_checked_is_refused_before_its_bytes() {
    let announce = |start: Vec<u8>, root, cid: Cid, size| {
        let head = [start, varint(cid.to_bytes().len() as u64 + size), cid.to_bytes()].concat();
        PayloadCheck::new(root, u64::MAX).update(&head)
    };
    let alone = |cid, size| announce(header(&[cid]), cid, cid, size);
    let is_too_large =
        |result| matches!(result, Err(CheckError::Dag(DagError::BlockTooLarge { .. })));
    let mut blocks = Blocks::default();
    let leaf = blocks.raw("leaf");
    let root = blocks.directory(&[("a", leaf)]);
    let linked = |size| announce(blocks.car_of(&[root], &[root]), root, leaf, size);

    assert_eq!((alone(leaf, MAX_LONE_BLOCK_SIZE), linked(MAX_BLOCK_SIZE)), (Ok(()), Ok(())));
    assert!(is_too_large(alone(leaf, MAX_LONE_BLOCK_SIZE + 1)));
    assert!(is_too_large(alone(root, MAX_BLOCK_SIZE + 1)));
    assert!(is_too_large(linked(MAX_BLOCK_SIZE + 1)));
    let refusal = alone(Cid::new(codec::RAW, hash::SHA1, &[0; 20]).unwrap(), 1);
    assert!(matches!(
        refusal,
        Err(CheckError::Dag(DagError::Verify(VerifyError::UnsupportedHash { .. })))
    ));
}

#[test]
fn links_that_pile_up_unfollowed_are_bounded() {
    let filler = ("", Cid::new(codec::RAW, hash::IDENTITY, b"").unwrap().to_bytes());
    let (mut sections, mut top) = (Vec::new(), Cid::of(codec::RAW, b""));
    for _ in 0..4 {
        let mut links = vec![filler.clone(); MAX_PENDING_LINKS / 3];
        links[0].1 = top.to_bytes();
        let block = pb(&links, b"");
        top = Cid::of(codec::DAG_PB, &block);
        sections.insert(0, section(&top.to_bytes(), &block));
    }
    let error = check(top, &[header(&[top]), sections.concat()].concat()).unwrap_err();
    assert_eq!(error.to_string(), "the content is over the limit of 500000 links pending at once");
}
