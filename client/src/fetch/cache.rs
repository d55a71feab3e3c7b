//! Verified blocks on disk, shared by every process of one user.
//!
//! One file per block, named by its hash, needs no lock and no repair: a block is hashed again when
//! it is read, so a torn or altered file is only a miss. The cache never fails a fetch.

use std::{
    collections::{HashSet, VecDeque},
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use holdfast_content::{Cid, codec, limits::MAX_BLOCK_SIZE};

/// What a small file really takes on disk.
const PAGE: u64 = 4096;
/// How long a lie is held against a source.
const GRUDGE: Duration = Duration::from_secs(86_400);

/// A folder of verified blocks under a size cap. The least recently used go first.
#[derive(Clone, Debug)]
pub struct Cache {
    folder: PathBuf,
    capacity: u64,
}

impl Cache {
    /// A cache of at most `capacity` bytes in `folder`, which is made when first needed.
    pub fn new(folder: impl AsRef<Path>, capacity: u64) -> Self {
        Self { folder: folder.as_ref().join("v1"), capacity }
    }

    fn lie_marker(&self, source: &str, root: Cid) -> PathBuf {
        let name = Cid::of(codec::RAW, format!("{root} {source}").as_bytes());
        self.folder.join("lies").join(name.to_string())
    }

    pub(super) fn note_lie(&self, source: &str, root: Cid) {
        let _ = write_creating_folder(&self.lie_marker(source, root), source.as_bytes());
    }

    pub(super) fn has_lied(&self, source: &str, root: Cid) -> bool {
        let noted = fs::metadata(self.lie_marker(source, root)).and_then(|file| file.modified());
        noted.is_ok_and(is_recent)
    }

    /// Takes stock for one fetch.
    pub(super) fn open(&self) -> OpenCache {
        for (path, _, noted) in list(&self.folder.join("lies")) {
            if !is_recent(noted) {
                let _ = fs::remove_file(path);
            }
        }
        let folder = self.folder.join("blocks");
        let mut files = list(&folder);
        files.sort_by_key(|&(_, _, used)| used);
        let mut open = OpenCache {
            folder,
            capacity: self.capacity,
            size: files.iter().map(|(_, size, _)| size).sum(),
            present: files.iter().map(|(path, ..)| path.clone()).collect(),
            evictable: files.into_iter().map(|(path, size, _)| (path, size)).collect(),
            in_use: HashSet::new(),
            overflowed: false,
        };
        open.make_room(0);
        open
    }
}

/// One fetch's view of the cache. It never evicts what it has used itself: content larger than the
/// cache would otherwise push out its own beginning, and no later fetch would hit at all.
pub(super) struct OpenCache {
    folder: PathBuf,
    capacity: u64,
    size: u64,
    present: HashSet<PathBuf>,
    evictable: VecDeque<(PathBuf, u64)>,
    in_use: HashSet<PathBuf>,
    /// Some block of this fetch could not be kept.
    pub overflowed: bool,
}

impl OpenCache {
    fn path(&self, cid: Cid) -> PathBuf {
        self.folder.join(format!("{:x}-{}", cid.hash_code(), hex::encode(cid.digest())))
    }

    pub fn contains(&self, cid: Cid) -> bool {
        !self.present.is_empty() && self.present.contains(&self.path(cid))
    }

    pub fn get(&mut self, cid: Cid) -> Option<Bytes> {
        let path = self.path(cid);
        if !self.present.contains(&path) {
            return None;
        }
        let Some(block) = read_and_touch(&path).ok().filter(|block| cid.verify(block).is_ok())
        else {
            self.present.remove(&path);
            return None;
        };
        self.in_use.insert(path);
        Some(block.into())
    }

    pub fn insert(&mut self, cid: Cid, block: &[u8]) {
        let (path, size) = (self.path(cid), on_disk(block.len() as u64));
        if self.present.contains(&path) {
            return;
        }
        if self.overflowed || !self.make_room(size) {
            self.overflowed = true;
        } else if write_creating_folder(&path, block).is_ok() {
            self.size += size;
            self.in_use.insert(path.clone());
            self.present.insert(path);
        } else {
            let _ = fs::remove_file(path);
            self.overflowed = true;
        }
    }

    fn make_room(&mut self, size: u64) -> bool {
        while self.size + size > self.capacity {
            let Some((path, freed)) = self.evictable.pop_front() else { return false };
            if !self.in_use.contains(&path) {
                let _ = fs::remove_file(&path);
                self.present.remove(&path);
                self.size -= freed;
            }
        }
        true
    }
}

fn is_recent(time: SystemTime) -> bool {
    time.elapsed().unwrap_or_default() < GRUDGE
}

fn on_disk(size: u64) -> u64 {
    size.max(1).next_multiple_of(PAGE)
}

/// Each file's path, size on disk and time of last use.
fn list(folder: &Path) -> Vec<(PathBuf, u64, SystemTime)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let describe = |entry: fs::DirEntry| {
        let file = entry.metadata().ok()?;
        Some((entry.path(), on_disk(file.len()), file.modified().ok()?))
    };
    entries.filter_map(describe).collect()
}

fn read_and_touch(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let limit = file.metadata()?.len().min(MAX_BLOCK_SIZE);
    let mut block = Vec::with_capacity(limit as usize);
    (&file).take(limit).read_to_end(&mut block)?;
    let _ = file.set_modified(SystemTime::now());
    Ok(block)
}

fn write_creating_folder(path: &Path, bytes: &[u8]) -> io::Result<()> {
    fs::write(path, bytes).or_else(|_| {
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        fs::write(path, bytes)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block(fill: u8) -> (Cid, Vec<u8>) {
        let bytes = vec![fill; PAGE as usize];
        (Cid::of(codec::RAW, &bytes), bytes)
    }

    fn fill(cache: &Cache, fills: &[u8]) -> OpenCache {
        let mut open = cache.open();
        fills.iter().map(|&fill| block(fill)).for_each(|(cid, bytes)| open.insert(cid, &bytes));
        open
    }

    fn held(cache: &Cache) -> Vec<u8> {
        let open = cache.open();
        (0..10).filter(|&fill| open.contains(block(fill).0)).collect()
    }

    #[test]
    fn the_least_recently_used_block_makes_room() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::new(&folder, 3 * PAGE);
        let open = fill(&cache, &[1, 2, 3]);
        for fill in 1..=3 {
            let long_ago = SystemTime::UNIX_EPOCH + Duration::from_secs(fill.into());
            File::open(open.path(block(fill).0)).unwrap().set_modified(long_ago).unwrap();
        }
        assert_eq!(cache.open().get(block(1).0).unwrap(), block(1).1);
        fill(&cache, &[4]);
        assert_eq!(held(&cache), [1, 3, 4]);
    }

    #[test]
    fn content_larger_than_the_cache_keeps_its_beginning() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::new(&folder, 2 * PAGE);
        assert!(fill(&cache, &[1, 2, 3, 4]).overflowed);
        assert_eq!(held(&cache), [1, 2]);
        assert_eq!(held(&Cache::new(&folder, 0)), [0; 0]);
    }

    #[test]
    fn a_damaged_block_is_a_miss_and_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::new(&folder, 8 * PAGE);
        let (cid, bytes) = block(1);
        fs::write(fill(&cache, &[1]).path(cid), b"torn").unwrap();
        let mut open = cache.open();
        assert_eq!(open.get(cid), None);
        open.insert(cid, &bytes);
        assert_eq!(cache.open().get(cid).unwrap(), bytes);
    }
}
