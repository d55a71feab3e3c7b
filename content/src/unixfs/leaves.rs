//! Reads and hashes every chunk of every file, which is nearly all the work of a CID.
//!
//! Chunks are taken in batches with no regard for where files end, so that one large file and many
//! small ones alike fill all cores, and all lanes of [`digest_many`].

use std::sync::Mutex;

use super::blocks::{Block, Origin, chunk, leaf};
use super::tree::Tree;
use super::{Item, Profile};
use crate::limits::MAX_BLOCKS;
use crate::payload::{Meter, Progress};
use crate::sha256::{BATCH, digest_many};
use crate::{DagError, PayloadError, Source};

/// The read buffers of all threads together, unless that leaves one under two chunks.
const BUFFER_BUDGET: u64 = 32 << 20;

/// Enough small files to keep the lanes full, and few enough to stay in the cache.
const MAX_BATCH_CHUNKS: usize = 4 * BATCH;

/// Lanes that read from addresses a power of two apart would all fall into one cache set.
const STAGGER: usize = 64;

/// One block for each chunk, in the order of the tree's entries. An empty file has one chunk.
pub(super) fn hash(
    tree: &Tree,
    profile: Profile,
    source: &dyn Source,
    progress: Progress,
) -> Result<Vec<Block>, PayloadError> {
    let (mut blocks, total) = unhashed(tree, profile)?;
    let threads = thread_count();
    let batch_size = (BUFFER_BUDGET / threads as u64)
        .clamp(2 * profile.chunk_size(), BATCH as u64 * profile.chunk_size());
    let meter = Meter::new(total, progress);
    let queue = Mutex::new(&mut blocks[..]);
    let lock = || queue.lock().expect("taking a batch does not panic");
    let work = |_| {
        let mut buffer = Vec::new();
        loop {
            let batch = take_batch(&mut lock(), batch_size);
            if batch.is_empty() {
                return Ok(());
            }
            match hash_batch(batch, &mut buffer, tree, profile, source) {
                Ok(read) => meter.add(read),
                Err(error) => {
                    *lock() = &mut [];
                    return Err(error);
                }
            }
        }
    };
    #[cfg(feature = "parallel")]
    {
        use rayon::prelude::*;
        (0..threads).into_par_iter().try_for_each(work)?;
    }
    #[cfg(not(feature = "parallel"))]
    work(0)?;
    Ok(blocks)
}

fn thread_count() -> usize {
    #[cfg(feature = "parallel")]
    return rayon::current_num_threads();
    #[cfg(not(feature = "parallel"))]
    1
}

/// The blocks, each with the size of its chunk for now, and the sum of those sizes.
fn unhashed(tree: &Tree, profile: Profile) -> Result<(Vec<Block>, u64), DagError> {
    let (mut blocks, mut total) = (Vec::new(), 0);
    for entry in 0..tree.len() {
        let &Item::File { size } = tree.item(entry) else { continue };
        let count = size.div_ceil(profile.chunk_size()).max(1);
        DagError::check_limit(blocks.len() as u64 + count, MAX_BLOCKS as u64, "blocks")?;
        total += size;
        blocks.extend((0..count as u32).map(|index| Block {
            digest: [0; 32],
            total_size: 0,
            size: chunk(tree, profile, entry, index).length as u32,
            origin: Origin::Chunk { entry, index },
        }));
    }
    Ok((blocks, total))
}

fn take_batch<'a>(queue: &mut &'a mut [Block], batch_size: u64) -> &'a mut [Block] {
    let mut size = 0;
    let fits = |block: &&Block| {
        size += u64::from(block.size);
        size <= batch_size
    };
    let count = queue.iter().take(MAX_BATCH_CHUNKS).take_while(fits).count();
    queue.split_off_mut(..count).unwrap_or_default()
}

/// Returns the number of bytes read.
fn hash_batch(
    batch: &mut [Block],
    buffer: &mut Vec<u8>,
    tree: &Tree,
    profile: Profile,
    source: &dyn Source,
) -> Result<u64, PayloadError> {
    let read: usize = batch.iter().map(|block| block.size as usize).sum();
    // A leaf's own fields take less than one stagger, and so does aligning the next.
    let needed = read + batch.len() * 3 * STAGGER;
    if buffer.len() < needed {
        // Freed first, and not resized, which would hold both buffers and write every page.
        *buffer = Vec::new();
        *buffer = vec![0; needed];
    }
    let mut free = &mut buffer[..];
    let mut messages: Vec<&[u8]> = Vec::with_capacity(batch.len());
    for block in batch.iter() {
        let Origin::Chunk { entry, index } = block.origin else { unreachable!("these are leaves") };
        let recipe = leaf(profile, chunk(tree, profile, entry, index));
        let size = recipe.size() as usize;
        let slot;
        (slot, free) = free.split_at_mut(size.next_multiple_of(STAGGER) + STAGGER);
        if recipe.span.length == 0 {
            // Even a file with nothing to read must be readable.
            source.read_at(recipe.span.file, 0, &mut [])?;
        }
        recipe.read_at(source, 0, &mut slot[..size])?;
        messages.push(&slot[..size]);
    }
    for ((block, digest), message) in batch.iter_mut().zip(digest_many(&messages)).zip(&messages) {
        block.digest = digest;
        block.size = message.len() as u32;
        block.total_size = message.len() as u64;
    }
    Ok(read as u64)
}
