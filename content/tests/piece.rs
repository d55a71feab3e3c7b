//! Piece CIDs against published values, and the hasher and proofs against a tree built bit by bit.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use holdfast_content::piece::{
    Layers, LeafProof, Piece, PieceCid, PieceCidError, PieceHasher, ProofError, ProofPlan, hash_at,
};
use holdfast_content::{Cid, codec};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use sha2::{Digest, Sha256};
use shake::{ExtendableOutput, Shake128};

const TILE: usize = 130_048;

/// Every level of the tree, zero fill included, straight from the definition.
fn naive_tree(payload: &[u8]) -> Vec<Vec<[u8; 32]>> {
    let mut leaves = vec![[0; 32]; (payload.len() * 8).div_ceil(254).next_power_of_two().max(4)];
    for bit in 0..payload.len() * 8 {
        leaves[bit / 254][bit % 254 / 8] |= (payload[bit / 8] >> (bit % 8) & 1) << (bit % 254 % 8);
    }
    let parent = |pair: &[[u8; 32]]| {
        let mut node: [u8; 32] = Sha256::digest(pair.as_flattened()).into();
        node[31] &= 0x3f;
        node
    };
    std::iter::successors(Some(leaves), |row| {
        (row.len() > 1).then(|| row.chunks(2).map(parent).collect())
    })
    .collect()
}

fn random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    ChaCha8Rng::seed_from_u64(len as u64).fill_bytes(&mut bytes);
    bytes
}

fn hash(payload: &[u8]) -> (Piece, Layers) {
    let mut hasher = PieceHasher::new();
    hasher.update(payload);
    hasher.finish_with_layers()
}

/// Reads as a file does, which gives fewer bytes if it is too short.
fn read(bytes: &[u8], range: Range<u64>) -> &[u8] {
    &bytes[bytes.len().min(range.start as usize)..bytes.len().min(range.end as usize)]
}

fn prove(piece: Piece, index: u64, payload: &[u8], layers: &[u8]) -> Result<LeafProof, ProofError> {
    let plan = ProofPlan::new(piece, index)?;
    let parts: Vec<_> = plan.layer_ranges().into_iter().map(|range| read(layers, range)).collect();
    plan.prove(read(payload, plan.payload_range()), &parts)
}

fn vector_bytes(file: &Value) -> Vec<u8> {
    let number = |key| file[key].as_u64().map(|number| number as usize);
    if let Some(len) = number("zeros") {
        vec![0; len]
    } else if let Some(times) = number("repeat") {
        hex::decode(file["of"]["hex"].as_str().unwrap()).unwrap().repeat(times)
    } else {
        let mut bytes = vec![0; number("random").unwrap()];
        for (n, mebibyte) in bytes.chunks_mut(1 << 20).enumerate() {
            Shake128::digest_xof(format!("{}/{n}", file["seed"].as_str().unwrap()), mebibyte);
        }
        bytes
    }
}

#[test]
fn every_vector_has_its_published_cids_and_they_parse_back() {
    let vectors: Vec<Value> = serde_json::from_str(include_str!("vectors/piece.json")).unwrap();
    assert_eq!(vectors.len(), 30);
    for vector in vectors {
        let piece = Piece::of(&vector_bytes(&vector["tree"]));
        let [v1, v2] =
            ["piece-v1", "piece-v2"].map(|key| vector["expected"][key].as_str().unwrap());
        assert_eq!(piece.v1().to_string(), v1, "{}", vector["name"]);
        assert_eq!(piece.v2().to_string(), v2, "{}", vector["name"]);
        assert_eq!(v1.parse(), Ok(PieceCid { root: piece.root, size: None }));
        assert_eq!(v2.parse::<PieceCid>().unwrap().piece(), Some(piece));
    }
}

#[test]
fn provas_spelling_names_the_same_piece_and_is_printed_only_on_request() {
    let piece = Piece::of(b"hello");
    let prova = piece.prova().to_string();
    assert_eq!(prova, piece.v1().to_string().replace("baga6ea4seaq", "baga6ea4reaq"));
    let parsed: PieceCid = format!(" {} ", prova.to_uppercase()).parse().unwrap();
    assert!(parsed.matches(&piece));
    assert_eq!(parsed.to_string(), piece.v1().to_string());
}

#[test]
fn only_a_v2_cid_tells_trailing_zeros_apart() {
    let (short, long) = (Piece::of(b"hello"), Piece::of(b"hello\0"));
    assert!(PieceCid::from_cid(&short.v1()).unwrap().matches(&long));
    assert!(!PieceCid::from_cid(&short.v2()).unwrap().matches(&long));
    assert!(!PieceCid::from_cid(&short.v1()).unwrap().matches(&Piece::of(b"jello")));
}

#[test]
fn a_v2_cid_carries_any_size() {
    for size in (0..64).flat_map(|bits| [1 << bits, (127 << bits) + 1]).chain([0, u64::MAX]) {
        let piece = Piece { root: [1; 32], size };
        assert_eq!(PieceCid::from_cid(&piece.v2()).unwrap().piece(), Some(piece));
    }
}

#[test]
fn a_cid_that_no_payload_can_have_is_refused() {
    assert!(matches!("hello".parse::<PieceCid>(), Err(PieceCidError::Cid(_))));
    let other = PieceCid::from_cid(&Cid::of(codec::RAW, b"hello"));
    assert!(matches!(other, Err(PieceCidError::NotAPiece(_))));

    let v2 = |head: &[u8], root: &[u8]| Cid::new(codec::RAW, 0x1011, &[head, root].concat());
    for (fault, cid) in [
        ("no digest", v2(&[], &[])),
        ("under four leaves", v2(&[0, 1], &[1; 32])),
        ("over 64 bits of size", v2(&[0, 60], &[1; 32])),
        ("over 128 bits of size", v2(&[0, 255], &[1; 32])),
        ("more fill than room", v2(&[0x80, 1, 2], &[1; 32])),
        ("a tree higher than needed", v2(&[127, 3], &[1; 32])),
        ("a padded varint", v2(&[0x81, 0, 2], &[1; 32])),
        ("a short root", v2(&[0, 2], &[1; 31])),
        ("a long v1 root", Cid::new(0xf101, 0x1012, &[1; 33])),
        ("an untruncated root", Cid::new(0xf101, 0x1012, &[0x40; 32])),
    ] {
        let result = PieceCid::from_cid(&cid.unwrap());
        assert!(matches!(result, Err(PieceCidError::Malformed { .. })), "{fault}: {result:?}");
    }
}

#[test]
fn roots_and_proofs_are_those_of_the_naive_tree() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let edges = [1, 2, 3, 4, 5].into_iter().flat_map(|n| [n * TILE - 1, n * TILE, n * TILE + 1]);
    for size in (1..520).chain(edges).chain([64 * TILE, 64 * TILE + 1, 67 * TILE + 999]) {
        let payload = random_bytes(size);
        let tree = naive_tree(&payload);
        let (piece, layers) = hash(&payload);
        assert_eq!(piece, Piece { root: tree.last().unwrap()[0], size: size as u64 });
        assert_eq!(piece.depth() as usize, tree.len() - 1);
        assert!(layers.as_bytes().len() * 1000 < size);
        assert_eq!(layers.is_empty(), size <= TILE);

        let random = (0..20).map(|_| rng.random_range(0..piece.leaves()));
        for index in random.chain([0, piece.leaves() - 1]) {
            let at = index as usize;
            let siblings = (0..tree.len() - 1).map(|level| tree[level][at >> level ^ 1]).collect();
            let proof = prove(piece, index, &payload, layers.as_bytes()).unwrap();
            assert_eq!(proof, LeafProof { leaf: tree[0][at], siblings }, "{index} of {size}");
            assert!(proof.verify(&piece, index));
        }
    }
}

#[test]
fn any_split_of_the_stream_gives_the_same_piece_and_layers() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for size in [0, 1, 127, 5000, TILE, TILE + 1, 2 * TILE, 9 * TILE, 20 * TILE + 77] {
        let payload = random_bytes(size);
        let expected = hash(&payload);
        for _ in 0..20 {
            let (mut hasher, mut rest) = (PieceHasher::new(), &payload[..]);
            while !rest.is_empty() {
                let unit = [1, 127, 9973, TILE][rng.random_range(0..4)];
                let part;
                (part, rest) = rest.split_at(rest.len().min(unit * rng.random_range(0..8)));
                hasher.update(part);
            }
            assert_eq!(hasher.finish_with_layers(), expected, "{size} bytes");
        }
    }
}

#[test]
fn hashing_by_offset_reads_each_byte_once_and_equals_the_stream() {
    // A prime period, so that no two tiles are alike; the largest size takes more than one round.
    let pattern = random_bytes(1_000_003).repeat(2);
    let bytes_at = |offset: u64, len: usize| &pattern[(offset % 1_000_003) as usize..][..len];
    for size in [0, 1, TILE, TILE + 1, 2 * TILE, 7 * TILE + 5, 2051 * TILE + 5] {
        let mut hasher = PieceHasher::new();
        for offset in (0..size).step_by(1_000_000) {
            hasher.update(bytes_at(offset as u64, (size - offset).min(1_000_000)));
        }
        let total = AtomicU64::new(0);
        let hashed = hash_at::<()>(size as u64, |offset, buffer| {
            total.fetch_add(buffer.len() as u64, Ordering::Relaxed);
            buffer.copy_from_slice(bytes_at(offset, buffer.len()));
            Ok(())
        });
        assert_eq!(hashed, Ok(hasher.finish_with_layers()), "{size} bytes");
        assert_eq!(total.into_inner(), size as u64);
    }
}

#[test]
fn hashing_by_offset_returns_the_error_of_a_read() {
    let read = |offset, _: &mut [u8]| if offset > 1 << 20 { Err("gone") } else { Ok(()) };
    assert_eq!(hash_at(1 << 40, read), Err("gone"));
}

#[test]
fn a_leaf_in_the_zero_fill_cannot_be_proven() {
    for (size, leaves) in [(0, 0), (1, 1), (31, 1), (32, 2), (127, 4), (128, 5)] {
        let error = ProofPlan::new(Piece::of(&random_bytes(size)), leaves).unwrap_err();
        assert_eq!(error, ProofError::NoSuchLeaf { index: leaves, leaves });
    }
}

#[test]
fn damage_to_the_payload_is_located_and_spares_the_other_leaves() {
    let mut payload = random_bytes(3 * TILE + 10);
    let (piece, layers) = hash(&payload);
    payload[TILE + 500] ^= 1;
    payload.pop();
    let prove = |index| prove(piece, index, &payload, layers.as_bytes());
    let tile = TILE as u64;
    assert_eq!(prove(5000), Err(ProofError::BadPayload(tile..2 * tile)));
    assert_eq!(prove(piece.leaves() - 1), Err(ProofError::BadPayload(3 * tile..piece.size)));
    assert!(prove(0).is_ok());
}

#[test]
fn damaged_short_or_foreign_layers_are_blamed_instead_of_the_payload() {
    let payload = random_bytes(3 * TILE);
    let (piece, layers) = hash(&payload);
    let layers = layers.into_bytes();
    for at in 0..layers.len() {
        let mut damaged = layers.clone();
        damaged[at] ^= 1;
        assert_eq!(prove(piece, 0, &payload, &damaged), Err(ProofError::BadLayers));
        assert_eq!(prove(piece, 0, &payload, &layers[..at]), Err(ProofError::BadLayers));
    }
    let (_, foreign) = hash(&vec![1; 3 * TILE]);
    assert_eq!(prove(piece, 0, &payload, foreign.as_bytes()), Err(ProofError::BadLayers));
}

#[test]
fn a_proof_holds_only_for_its_own_position_and_length() {
    let payload = random_bytes(1000);
    let piece = Piece::of(&payload);
    let proof = prove(piece, 4, &payload, &[]).unwrap();
    assert!(!proof.verify(&piece, 5));
    assert!(!proof.verify(&piece, 4 + (1 << piece.depth())));
    let inner =
        LeafProof { leaf: naive_tree(&payload)[1][2], siblings: proof.siblings[1..].into() };
    assert!(!inner.verify(&piece, 2));
}

#[test]
fn stored_layers_keep_the_layout_of_version_1() {
    let payload = random_bytes(65 * TILE);
    let tree = naive_tree(&payload);
    let header = [*b"hflayers", 1u64.to_le_bytes(), (65 * TILE as u64).to_le_bytes(), [0; 8]];
    let rows = [&tree[18][..2], &tree[12][..65]].concat();
    assert!(hash(&payload).1.as_bytes() == [header.as_flattened(), rows.as_flattened()].concat());
}
