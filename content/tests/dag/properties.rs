//! Seeded properties over random trees and random splits.

use std::fs;
use std::path::Path;

use holdfast_content::car::Decoder;
use holdfast_content::piece::Piece;
use holdfast_content::{Options, Payload, PayloadCheck, Profile};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::craft::{Blocks, as_v2};
use crate::reading::{QUIET, archive, bytes_of, check, snapshot, unpack};

/// Sizes crowd around the chunk boundaries, and contents repeat, so that blocks do.
fn write_tree(random: &mut ChaCha8Rng, path: &Path, depth: u32, only_files: bool) {
    fs::create_dir(path).unwrap();
    for number in 0..random.random_range(u32::from(only_files)..7) {
        let stem = ["a", ".dot", "é ", "😀%2F", "\n", "\\"].choose(random).unwrap();
        let path = path.join(format!("{stem}{number}"));
        match random.random_range(0..10) {
            0..3 if depth < 3 => write_tree(random, &path, depth + 1, only_files),
            3 if !only_files => std::os::unix::fs::symlink("../../elsewhere", path).unwrap(),
            _ => {
                let base =
                    *[0, 0, 0, 0, 60, 4096, (256 << 10) - 1, (1 << 20) - 1].choose(random).unwrap();
                let mut bytes = vec![0; base + random.random_range(0..3)];
                ChaCha8Rng::seed_from_u64(random.random_range(0..3)).fill_bytes(&mut bytes);
                fs::write(path, bytes).unwrap();
            }
        }
    }
}

fn for_random_trees(seeds: u64, property: impl Fn(&mut ChaCha8Rng, &Path, &Payload, &[u8])) {
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let profile = Profile::ALL[seed as usize % Profile::ALL.len()];
        let folder = tempfile::tempdir().unwrap();
        let input = folder.path().join("input");
        write_tree(&mut random, &input, 0, profile == Profile::Storacha);
        let options = Options::new(profile).hidden(true);
        let payload = Payload::from_paths([&input], &options, QUIET).unwrap();
        property(&mut random, &input, &payload, &bytes_of(&payload));
    }
}

/// Pieces of one byte, of a few and of many, and some of none.
fn split<'a>(random: &mut ChaCha8Rng, mut bytes: &'a [u8]) -> Vec<&'a [u8]> {
    let mut pieces = Vec::new();
    while !bytes.is_empty() {
        let longest = *[1, 1, 40, 40, 100_000].choose(random).unwrap();
        pieces.push(bytes.split_off(..random.random_range(0..=longest).min(bytes.len())).unwrap());
    }
    pieces
}

#[test]
fn unpacking_what_was_packed_gives_the_same_tree() {
    for_random_trees(45, |_, input, _, car| {
        let output = input.with_file_name("output");
        unpack(car, &output, false).unwrap();
        assert!(snapshot(input) == snapshot(&output));
    });
}

#[test]
fn a_payload_reads_the_same_in_any_split_and_any_order_and_has_the_piece_of_its_bytes() {
    for_random_trees(30, |random, _, payload, car| {
        let mut pieces = split(random, car);
        pieces.shuffle(random);
        for piece in pieces {
            let mut read = vec![0xaa; piece.len()];
            payload
                .read_at((piece.as_ptr().addr() - car.as_ptr().addr()) as u64, &mut read)
                .unwrap();
            assert!(read == piece);
        }
        assert!(payload.read_at(payload.size(), &mut [0]).is_err());
        assert_eq!(payload.piece(QUIET).unwrap(), Piece::of(car));
    });
}

/// The check hashes each block with the plain `sha2`, so this also compares the tuned leaves to it.
#[test]
fn the_check_and_the_decoder_find_the_same_blocks_in_any_split() {
    for_random_trees(30, |random, _, payload, car| {
        let expected = check(payload.cid(), car).unwrap();
        let (mut check, mut placed) =
            (PayloadCheck::new(payload.cid(), payload.size()), Vec::new());
        for piece in split(random, car) {
            check.update(piece).unwrap();
            placed.extend(check.take_blocks());
        }
        assert_eq!((check.finish(), &placed), (Ok(()), &expected));

        for car in [car, &as_v2(car), &[car, &[0; 99]].concat()] {
            let (mut decoder, mut decoded) = (Decoder::new(), Vec::new());
            for mut piece in split(random, car) {
                while let Some((cid, _)) = decoder.next_block(&mut piece).unwrap() {
                    decoded.push(cid);
                }
            }
            assert_eq!(decoder.roots().unwrap(), [payload.cid()]);
            decoder.finish().unwrap();
            assert!(decoded.iter().eq(expected.iter().map(|block| &block.cid)));
        }
    });
}

#[test]
fn a_car_of_the_same_blocks_in_any_order_has_the_same_payload() {
    for_random_trees(30, |random, _, payload, car| {
        let (root, mut blocks) = (payload.cid(), Blocks::default());
        let placed = check(root, car).unwrap().into_iter();
        let mut cids: Vec<_> = placed
            .map(|at| blocks.insert(at.cid, &car[at.offset as usize..][..at.length as usize]))
            .collect();
        cids.extend_from_within(..cids.len() / 2);
        cids.shuffle(random);
        assert!(
            bytes_of(&archive(&blocks.car_of(&[root], &cids)).unwrap().payload(root).unwrap())
                == car
        );
    });
}
