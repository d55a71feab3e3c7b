//! The path from one leaf to the root, built from a segment of the payload and the stored layers.

use std::ops::Range;

use super::Piece;
use super::fr32::{self, QUAD_BYTES};
use super::layers::{self, GROUP_NODES, NODE_BYTES, Row};
use super::tree::{self, Node};

/// Why a leaf could not be proven.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The leaf lies past the end of the payload.
    #[error("leaf {index} is outside the payload, which has {leaves} leaves")]
    NoSuchLeaf { index: u64, leaves: u64 },
    /// The layers are cut short, damaged, of a later version or of another payload. Hashing the
    /// payload again gives new ones.
    #[error("the stored tree layers are damaged or belong to another payload")]
    BadLayers,
    /// The bytes in this range of the payload are not the ones that were hashed.
    #[error("the payload is damaged between bytes {} and {}", .0.start, .0.end)]
    BadPayload(Range<u64>),
}

/// A leaf and its path to the root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LeafProof {
    /// The 32 bytes of the leaf.
    pub leaf: [u8; 32],
    /// The sibling at each level, from the leaf's own upward.
    pub siblings: Vec<[u8; 32]>,
}

impl LeafProof {
    /// Whether this is the leaf at `index` of `piece`.
    pub fn verify(&self, piece: &Piece, index: u64) -> bool {
        index < piece.leaves()
            && self.siblings.len() == piece.depth() as usize
            && climb(self.leaf, index, &self.siblings) == piece.root
    }
}

/// What to read in order to prove one leaf: at most 1 MiB in all, for a payload of up to 1 TiB.
///
/// The caller does the reading, so the bytes may be in a file or an object store.
#[derive(Clone, Debug)]
pub struct ProofPlan {
    piece: Piece,
    index: u64,
    rows: Vec<Row>,
}

impl ProofPlan {
    /// Plans the proof of the leaf at `index`, which must be below [`Piece::leaves`].
    pub fn new(piece: Piece, index: u64) -> Result<Self, ProofError> {
        let leaves = piece.leaves();
        if index >= leaves {
            return Err(ProofError::NoSuchLeaf { index, leaves });
        }
        Ok(Self { piece, index, rows: layers::rows(piece.size) })
    }

    /// The bytes to read of the payload.
    pub fn payload_range(&self) -> Range<u64> {
        let level = self.segment_level();
        let bytes = (QUAD_BYTES as u64).saturating_mul(1 << (level - 2));
        let start = (self.index >> level) * bytes;
        start..self.piece.size.min(start.saturating_add(bytes))
    }

    /// The bytes to read of the [`Layers`](super::Layers): up to four ranges, and none for a
    /// payload that has no layers.
    pub fn layer_ranges(&self) -> Vec<Range<u64>> {
        let mut ranges: Vec<_> = self.rows.iter().map(|row| self.group(row)).collect();
        // The header lies just before the highest row.
        if let Some(highest) = ranges.last_mut() {
            highest.start = 0;
        }
        ranges
    }

    /// Builds the proof from the bytes of [`payload_range`](Self::payload_range) and of each of
    /// [`layer_ranges`](Self::layer_ranges), in order. A proof that is returned leads to the root.
    pub fn prove(
        &self,
        payload: &[u8],
        layers: &[impl AsRef<[u8]>],
    ) -> Result<LeafProof, ProofError> {
        // The layers are checked first, so that an error blames the right one of the two.
        let (segment, upper) = self.upper_path(layers).ok_or(ProofError::BadLayers)?;
        let range = self.payload_range();
        if payload.len() as u64 != range.end - range.start {
            return Err(ProofError::BadPayload(range));
        }
        let level = self.segment_level();
        let position = (self.index % (1 << level)) as usize;
        let mut row = Vec::new();
        fr32::pad(payload, &mut row);
        let leaf = row[position];
        let mut siblings = path(row, position, 0..level);
        if climb(leaf, self.index, &siblings) != segment {
            return Err(ProofError::BadPayload(range));
        }
        siblings.extend(upper);
        Ok(LeafProof { leaf, siblings })
    }

    fn segment_level(&self) -> u32 {
        self.rows.first().map_or(self.piece.depth(), |row| row.levels.start)
    }

    /// The bytes of the group in `row` that is on the leaf's path.
    fn group(&self, row: &Row) -> Range<u64> {
        let first = (self.index >> row.levels.start) / GROUP_NODES * GROUP_NODES;
        let end = row.nodes.min(first + GROUP_NODES);
        row.offset + first * NODE_BYTES..row.offset + end * NODE_BYTES
    }

    /// The segment's node and the siblings above it, if the layers lead from there to the root.
    fn upper_path(&self, parts: &[impl AsRef<[u8]>]) -> Option<(Node, Vec<Node>)> {
        let lengths = self.layer_ranges().into_iter().map(|range| range.end - range.start);
        if !lengths.eq(parts.iter().map(|part| part.as_ref().len() as u64)) {
            return None;
        }
        let mut segment = None;
        let mut siblings = Vec::new();
        for (row, part) in self.rows.iter().zip(parts) {
            let (mut group, _) = part.as_ref().as_chunks();
            if row.levels.end == self.piece.depth() {
                group = group.strip_prefix(&[layers::header(self.piece.size)])?;
            }
            let position = ((self.index >> row.levels.start) % GROUP_NODES) as usize;
            segment.get_or_insert(group[position]);
            siblings.extend(path(group.to_vec(), position, row.levels.clone()));
        }
        let segment = segment.unwrap_or(self.piece.root);
        let root = climb(segment, self.index >> self.segment_level(), &siblings);
        (root == self.piece.root).then_some((segment, siblings))
    }
}

/// The siblings of the node at `position` in `row`, and of its ancestors, through `levels`.
fn path(mut row: Vec<Node>, mut position: usize, levels: Range<u32>) -> Vec<Node> {
    levels
        .map(|level| {
            let sibling = row.get(position ^ 1).copied().unwrap_or_else(|| tree::zero(level));
            tree::raise(&mut row, level..level + 1);
            position /= 2;
            sibling
        })
        .collect()
}

fn climb(node: Node, position: u64, siblings: &[Node]) -> Node {
    siblings.iter().enumerate().fold(node, |node, (level, sibling)| match position >> level & 1 {
        0 => tree::parent(&node, sibling),
        _ => tree::parent(sibling, &node),
    })
}
