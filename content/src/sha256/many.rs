//! Keeps a kernel's lanes busy with messages of any lengths.

use std::cmp::Reverse;

use super::kernel::{Block, Digest, INITIAL_STATE, Kernel, MAX_LANES, State, to_digest};

/// A message in a lane: the whole blocks that are left of it, then its padded end.
struct Job<'a> {
    index: usize,
    body: &'a [Block],
    end: [Block; 2],
    end_from: usize,
}

impl<'a> Job<'a> {
    fn new(index: usize, message: &'a [u8]) -> Self {
        let (body, rest) = message.as_chunks();
        // The rest, a one bit and the 8-byte length take one block if they fit, or else two.
        let end_from = usize::from(rest.len() < 56);
        let mut end = [[0; 64]; 2];
        let bytes = end[end_from..].as_flattened_mut();
        bytes[..rest.len()].copy_from_slice(rest);
        bytes[rest.len()] = 0x80;
        end[1][56..].copy_from_slice(&(message.len() as u64 * 8).to_be_bytes());
        Self { index, body, end, end_from }
    }

    /// The next blocks that are adjacent in memory; none once the message is hashed.
    fn run(&self) -> &[Block] {
        if self.body.is_empty() { &self.end[self.end_from..] } else { self.body }
    }

    fn advance(&mut self, blocks: usize) {
        if self.body.is_empty() {
            self.end_from += blocks;
        } else {
            self.body = &self.body[blocks..];
        }
    }
}

pub(super) fn digest(kernels: &[Kernel], messages: &[&[u8]]) -> Vec<Digest> {
    // Longest first, so that no long message is left to run alone at the end.
    let mut order: Vec<usize> = (0..messages.len()).collect();
    order.sort_by_key(|&index| Reverse(messages[index].len()));
    let mut waiting = order.into_iter().map(|index| Job::new(index, messages[index]));

    let mut digests = vec![[0; 32]; messages.len()];
    let mut jobs: Vec<Job> = Vec::with_capacity(MAX_LANES);
    let mut states: Vec<State> = Vec::with_capacity(MAX_LANES);
    for kernel in kernels {
        loop {
            jobs.extend(waiting.by_ref().take(kernel.lanes.saturating_sub(jobs.len())));
            states.resize(jobs.len(), INITIAL_STATE);
            if jobs.len() < kernel.fewest {
                break;
            }
            let busy = jobs.len().min(kernel.lanes);
            step(kernel, &mut jobs[..busy], &mut states);
            for lane in (0..busy).rev() {
                if jobs[lane].run().is_empty() {
                    digests[jobs.swap_remove(lane).index] = to_digest(&states.swap_remove(lane));
                }
            }
        }
    }
    digests
}

/// Hashes every job as far as the shortest of their runs goes.
fn step(kernel: &Kernel, jobs: &mut [Job], states: &mut Vec<State>) {
    let blocks = jobs.iter().map(|job| job.run().len()).min().unwrap_or(0);
    // Idle lanes repeat the first job's blocks, into states that are dropped.
    let mut runs = [&jobs[0].run()[..blocks]; MAX_LANES];
    for (run, job) in runs.iter_mut().zip(&*jobs) {
        *run = &job.run()[..blocks];
    }
    let live = states.len();
    states.resize(live.max(kernel.lanes), INITIAL_STATE);
    (kernel.compress)(&mut states[..kernel.lanes], &runs[..kernel.lanes]);
    states.truncate(live);
    for job in jobs {
        job.advance(blocks);
    }
}
