//! From a payload's bytes to its piece, a tile at a time.

use std::convert::Infallible;
use std::io;

#[cfg(feature = "parallel")]
use rayon::prelude::*;

use super::layers::Segments;
use super::tree::{self, Node, TILE_BYTES, TILE_LEVEL};
use super::{Layers, Piece};

/// The tiles that one thread takes at once, and that [`hash_at`] reads in one call.
const TASK_TILES: usize = 2;
const TASK_BYTES: usize = TASK_TILES * TILE_BYTES;

/// The bytes hashed between two meetings of the threads. It keeps their reads near each other.
const ROUND_BYTES: usize = 2048 * TILE_BYTES;

/// Computes a piece from a stream, split in any way.
///
/// An update of half a megabyte or more is shared among all cores. The hasher holds two tiles of
/// 128 KiB, and 32 bytes for each tile that it has seen, up to 64 MiB.
#[derive(Clone, Debug, Default)]
pub struct PieceHasher {
    size: u64,
    /// The start of a tile that is not whole yet.
    pending: Vec<u8>,
    segments: Segments,
    scratch: Scratch,
}

#[derive(Clone, Debug, Default)]
struct Scratch {
    bytes: Vec<u8>,
    leaves: Vec<Node>,
}

impl PieceHasher {
    /// A hasher that has seen no bytes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the next bytes of the payload.
    pub fn update(&mut self, mut bytes: &[u8]) {
        // The first tile is held back until more follows: alone, it may be under a lower root.
        let fits = self.pending.len() + bytes.len() <= TILE_BYTES;
        self.size += bytes.len() as u64;
        if fits {
            self.pending.extend_from_slice(bytes);
            return;
        }
        if !self.pending.is_empty() {
            let head;
            (head, bytes) = bytes.split_at(TILE_BYTES - self.pending.len());
            self.pending.extend_from_slice(head);
            self.hash_pending();
        }
        let (tiles, rest) = bytes.split_at(bytes.len() - bytes.len() % TILE_BYTES);
        for round in tiles.chunks(ROUND_BYTES) {
            let Ok(()) = self.hash_round::<Infallible>(round.len(), |start, scratch, roots| {
                hash_tiles(&round[start..], roots, &mut scratch.leaves);
                Ok(())
            });
        }
        self.pending.extend_from_slice(rest);
    }

    /// The piece of all the bytes added.
    pub fn finish(self) -> Piece {
        self.finish_with_layers().0
    }

    /// The piece of all the bytes added, and the layers with which its leaves can be proven.
    pub fn finish_with_layers(mut self) -> (Piece, Layers) {
        let size = self.size;
        if size <= TILE_BYTES as u64 {
            let root = tree::hash_bytes(&self.pending, tree::depth(size), &mut self.scratch.leaves);
            return (Piece { root, size }, Layers::default());
        }
        if !self.pending.is_empty() {
            self.hash_pending();
        }
        self.segments.finish(size)
    }

    fn hash_pending(&mut self) {
        self.segments.push(tree::hash_bytes(&self.pending, TILE_LEVEL, &mut self.scratch.leaves));
        self.pending.clear();
    }

    /// Takes the tiles of the next `len` bytes. `task` sets the roots of those from an offset on.
    fn hash_round<E: Send>(
        &mut self,
        len: usize,
        task: impl Fn(usize, &mut Scratch, &mut [Node]) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let mut roots = vec![[0; 32]; len.div_ceil(TILE_BYTES)];
        let run = |scratch: &mut Scratch, (n, roots)| task(n * TASK_BYTES, scratch, roots);
        match roots.len() {
            #[cfg(feature = "parallel")]
            tiles if tiles > TASK_TILES => roots
                .par_chunks_mut(TASK_TILES)
                .enumerate()
                .try_for_each_init(Scratch::default, run)?,
            _ => roots
                .chunks_mut(TASK_TILES)
                .enumerate()
                .try_for_each(|chunk| run(&mut self.scratch, chunk))?,
        }
        roots.into_iter().for_each(|root| self.segments.push(root));
        Ok(())
    }
}

impl io::Write for PieceHasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Computes the piece and layers of `size` bytes that can be read at any offset, on all cores.
///
/// `read_at` must fill the whole buffer. It is called once for each part of the payload, from
/// several threads and in no fixed order, which also makes it the place to count progress. Its
/// first error ends the work.
pub fn hash_at<E: Send>(
    size: u64,
    read_at: impl Fn(u64, &mut [u8]) -> Result<(), E> + Sync,
) -> Result<(Piece, Layers), E> {
    let mut hasher = PieceHasher { size, ..PieceHasher::default() };
    if size <= TILE_BYTES as u64 {
        hasher.pending.resize(size as usize, 0);
        read_at(0, &mut hasher.pending)?;
        return Ok(hasher.finish_with_layers());
    }
    for offset in (0..size).step_by(ROUND_BYTES) {
        let len = (size - offset).min(ROUND_BYTES as u64) as usize;
        hasher.hash_round(len, |start, scratch, roots| {
            scratch.bytes.resize(TASK_BYTES.min(len - start), 0);
            read_at(offset + start as u64, &mut scratch.bytes)?;
            hash_tiles(&scratch.bytes, roots, &mut scratch.leaves);
            Ok(())
        })?;
    }
    Ok(hasher.finish_with_layers())
}

fn hash_tiles(bytes: &[u8], roots: &mut [Node], scratch: &mut Vec<Node>) {
    for (root, tile) in roots.iter_mut().zip(bytes.chunks(TILE_BYTES)) {
        *root = tree::hash_bytes(tile, TILE_LEVEL, scratch);
    }
}
