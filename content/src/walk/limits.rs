//! Bounds on what a walk expands to. Blocks can be linked many times, so a few kilobytes can
//! describe terabytes.

use super::{Mode, Role, Task, Walk, Work};
use crate::limits::MAX_BLOCKS;
use crate::{DagError, codec};

/// How much content a [`Walk`] may yield.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of file content; for a walk of blocks, bytes of blocks. 1 TiB by default.
    pub max_bytes: u64,
    /// Files, directories and symbolic links. 2,000,000 by default.
    pub max_entries: u64,
}

impl Limits {
    pub fn new(max_bytes: u64, max_entries: u64) -> Self {
        Self { max_bytes, max_entries }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_bytes: 1 << 40, max_entries: 2_000_000 }
    }
}

/// What a [`Walk`] has counted. A file counts in full as soon as its size is known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    pub bytes: u64,
    pub entries: u64,
    /// Bytes of blocks read, and [`VISIT_COST`] for each.
    effort: u64,
}

const VISIT_COST: u64 = 64;

/// Effort is allowed in proportion to what it yields, so that blocks full of padding and links to
/// nothing cannot keep a walk busy below the other limits.
const FREE_EFFORT: u64 = 1 << 30;
const EFFORT_PER_BYTE: u64 = 4;
const EFFORT_PER_ENTRY: u64 = 8192;

impl Totals {
    pub(super) fn since(self, before: Self) -> Self {
        Self {
            bytes: self.bytes - before.bytes,
            entries: self.entries - before.entries,
            effort: self.effort - before.effort,
        }
    }
}

impl Walk {
    pub(super) fn reads_content(&self) -> bool {
        matches!(self.mode, Mode::Files | Mode::Survey)
    }

    pub(super) fn count_entry(&mut self, bytes: u64) -> Result<(), DagError> {
        match self.reads_content() {
            true => self.count(Totals { bytes, entries: 1, effort: 0 }),
            false => Ok(()),
        }
    }

    pub(super) fn count_block(&mut self, size: u64) -> Result<(), DagError> {
        let effort = size.saturating_add(VISIT_COST);
        let bytes = if self.reads_content() { 0 } else { size };
        self.count(Totals { bytes, entries: 0, effort })
    }

    fn count(&mut self, more: Totals) -> Result<(), DagError> {
        let Totals { bytes, entries, effort } = &mut self.totals;
        *bytes = bytes.saturating_add(more.bytes);
        *entries = entries.saturating_add(more.entries);
        *effort = effort.saturating_add(more.effort);
        let Limits { max_bytes, max_entries } = self.limits;
        for (count, limit, unit) in
            [(*bytes, max_bytes, "bytes"), (*entries, max_entries, "entries")]
        {
            if count > limit {
                return Err(DagError::Expands { limit, unit });
            }
        }
        let earned = (bytes.saturating_mul(EFFORT_PER_BYTE))
            .saturating_add(entries.saturating_mul(EFFORT_PER_ENTRY));
        let unit = "bytes of blocks that yield no content";
        DagError::check_limit(effort.saturating_sub(earned), FREE_EFFORT, unit)
    }

    /// Decides whether a task can do without its block, because an earlier visit stands for it.
    pub(super) fn skips(&mut self, task: &Task) -> Result<bool, DagError> {
        let cid = &task.link.cid;
        DagError::check_limit(self.finished.len() as u64, MAX_BLOCKS as u64, "blocks")?;
        match (self.mode, &task.role) {
            (Mode::Files | Mode::RepeatedBlocks, _) | (_, Role::Path(_)) => Ok(false),
            (Mode::Blocks, _) => Ok(self.finished.contains_key(&self.fingerprints.of(cid))),
            (Mode::Survey, Role::Part { size, .. }) if cid.codec() == codec::RAW => {
                self.count_block(*size).map(|()| true)
            }
            (Mode::Survey, role) => {
                // A block counts differently as an entry and as a part of one.
                let block = self.fingerprints.of(cid).variant(matches!(role, Role::Entry { .. }));
                if let Some(&below) = self.finished.get(&block) {
                    return self.count(below).map(|()| true);
                }
                self.stack.push(Work::Close { block, before: self.totals });
                Ok(false)
            }
        }
    }
}
