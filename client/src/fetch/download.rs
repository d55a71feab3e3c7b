//! Fetches what can only be checked whole: a piece, or a lone block too large for memory.
//!
//! Each source writes its own file, so a wrong result has one author. Several start at once, and
//! after a head start only the first goes on; the others take over if it fails, lies or crawls.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Read, Seek, Write},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::StreamExt;
use holdfast_content::{
    BlockVerifier, Cid, codec,
    limits::MAX_LONE_BLOCK_SIZE,
    piece::{PieceCid, PieceHasher},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinSet,
    time::{Instant, sleep},
};

use super::{Event, FetchError, Fetcher, Source, SourceError, roster::Roster, worker::Worker};

const AT_ONCE: usize = 4;
const HEAD_START: u64 = 8 << 20;
/// Less than this much progress in `PATIENCE` lets one more source run.
const CRAWL: u64 = 128 << 10;
const PATIENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(50);
const BUFFER_SIZE: usize = 1 << 20;

/// Gives the path, inside `folder`, of a file that holds exactly what `cid` names.
pub async fn download(
    fetcher: &Fetcher,
    roster: &mut Roster,
    cid: Cid,
    folder: &Path,
    max_size: u64,
) -> Result<PathBuf, FetchError> {
    let shared = Arc::new(Shared {
        lead: Arc::new(Semaphore::new(1)),
        max_size,
        furthest: AtomicU64::new(0),
        received: AtomicU64::new(0),
        size: AtomicU64::new(0),
    });
    let mut attempts = JoinSet::new();
    let mut started = Vec::new();
    let mut allowed = AT_ONCE;
    let mut last_check = (Instant::now(), 0);
    loop {
        while attempts.len() < allowed
            && let Some(member) = next_member(roster, &started, attempts.is_empty())
        {
            started.push(member);
            let source = roster.members[member].source.clone();
            let name = Cid::of(codec::RAW, format!("{cid} {}", source.name()).as_bytes());
            let path = folder.join(format!("part-{name}"));
            // Made here, since the attempt's thread may start only as the folder is being removed.
            File::options().create(true).append(true).open(&path).map_err(FetchError::at(&path))?;
            let attempt = Attempt { source, cid, path, shared: shared.clone(), lead: None };
            attempts.spawn(async move { (member, Worker::run(|it| attempt.run(it)).await) });
        }
        if attempts.is_empty() {
            roster.search();
            if roster.has_searched() {
                return Err(roster.give_up(cid));
            }
        }
        tokio::select! {
            Some(Ok((member, outcome))) = attempts.join_next() => match outcome? {
                Ok(path) => return Ok(path),
                Err(error) => roster.record_failure(member, cid, error),
            },
            () = roster.news() => {}
            () = sleep(TICK) => {}
        }
        let total = Some(shared.size.load(Relaxed)).filter(|&size| size > 0);
        fetcher.report(Event::Progress { done: shared.furthest.load(Relaxed), total });
        if last_check.0.elapsed() >= PATIENCE {
            let received = shared.received.load(Relaxed);
            if received - last_check.1 < CRAWL {
                allowed += AT_ONCE;
                shared.lead.add_permits(usize::from(shared.lead.available_permits() == 0));
                roster.search();
            }
            last_check = (Instant::now(), received);
        }
    }
}

fn next_member(roster: &Roster, started: &[usize], is_last_resort: bool) -> Option<usize> {
    let members = roster.members.iter().enumerate();
    let left = members.filter(|(index, member)| !member.lied && !started.contains(index));
    let (index, member) = left.min_by_key(|(_, member)| member.suspect)?;
    (!member.suspect || is_last_resort).then_some(index)
}

struct Shared {
    /// The right to go on past the head start.
    lead: Arc<Semaphore>,
    max_size: u64,
    furthest: AtomicU64,
    received: AtomicU64,
    size: AtomicU64,
}

/// One source's try at the whole object.
struct Attempt {
    source: Arc<dyn Source>,
    cid: Cid,
    path: PathBuf,
    shared: Arc<Shared>,
    lead: Option<OwnedSemaphorePermit>,
}

/// The outer error ends the fetch, and the inner one only this source's part in it.
type Tried<T> = Result<Result<T, SourceError>, FetchError>;

impl Attempt {
    fn run(mut self, worker: Worker) -> Tried<PathBuf> {
        let mut part = Part::open(&self.path, self.cid)?;
        let mut inherited = part.length > 0;
        let (mut failures, mut furthest) = (0, part.length);
        loop {
            let error = match self.receive(&worker, &mut part)? {
                Ok(true) if part.matches()? => return Ok(Ok(self.path)),
                Ok(true) => {
                    part.restart()?;
                    // Bytes left by an earlier run may have been damaged here, not by the source.
                    if std::mem::take(&mut inherited) {
                        continue;
                    }
                    SourceError::Corrupt
                }
                Ok(false) => {
                    self.lead = worker.wait(self.shared.lead.clone().acquire_owned())?.ok();
                    continue;
                }
                Err(error) => error,
            };
            failures = if part.length > furthest + HEAD_START { 1 } else { failures + 1 };
            furthest = furthest.max(part.length);
            self.lead = None;
            let Some(pause) = error.retry_after(failures, part.length > HEAD_START) else {
                if part.length == 0 {
                    let _ = fs::remove_file(&self.path);
                }
                return Ok(Err(error));
            };
            worker.wait(async { sleep(pause).await })?;
        }
    }

    /// Appends to `part`, and says whether the end was reached; if not, another source leads.
    fn receive(&mut self, worker: &Worker, part: &mut Part) -> Tried<bool> {
        let mut download = match worker.wait(self.source.download(self.cid, part.length))? {
            Ok(download) => download,
            Err(error) => return Ok(Err(error)),
        };
        let exact = PieceCid::from_cid(&self.cid).map(|piece| piece.piece());
        let limit = match exact {
            Ok(Some(piece)) if download.size.is_some_and(|size| size != piece.size) => {
                return Ok(Err(SourceError::Corrupt));
            }
            Ok(piece) => piece.map_or(u64::MAX, |piece| piece.size),
            Err(_) => MAX_LONE_BLOCK_SIZE,
        };
        let limit = limit.min(self.shared.max_size);
        if download.size.is_some_and(|size| size > limit) {
            return Ok(Err(SourceError::TooLarge));
        }
        if download.from == 0 {
            part.restart()?;
        } else if download.from != part.length {
            return Ok(Err(SourceError::Refused("answered with the wrong range".into())));
        }
        while let Some(chunk) = worker.wait(download.body.next())? {
            let chunk = match chunk {
                Ok(chunk) if part.length + chunk.len() as u64 <= limit => chunk,
                Ok(_) => return Ok(Err(SourceError::TooLarge)),
                Err(error) => return Ok(Err(error)),
            };
            part.append(&chunk)?;
            self.shared.received.fetch_add(chunk.len() as u64, Relaxed);
            if self.shared.furthest.fetch_max(part.length, Relaxed) < part.length {
                self.shared.size.store(download.size.unwrap_or(0), Relaxed);
            }
            if self.lead.is_none() && part.length > HEAD_START && Some(part.length) != download.size
            {
                self.lead = self.shared.lead.clone().try_acquire_owned().ok();
                if self.lead.is_none() {
                    return Ok(Ok(false));
                }
            }
        }
        Ok(Ok(true))
    }
}

/// A file that is hashed as it grows.
struct Part {
    path: PathBuf,
    cid: Cid,
    file: BufWriter<File>,
    length: u64,
    hasher: Hasher,
}

enum Hasher {
    Piece(PieceCid, Box<PieceHasher>),
    Block(Box<BlockVerifier>),
}

impl Hasher {
    fn new(cid: Cid) -> Result<Self, FetchError> {
        Ok(match PieceCid::from_cid(&cid) {
            Ok(piece) => Self::Piece(piece, Box::new(PieceHasher::new())),
            Err(_) => Self::Block(Box::new(cid.verifier()?)),
        })
    }

    fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Piece(_, hasher) => hasher.update(bytes),
            Self::Block(verifier) => verifier.update(bytes),
        }
    }
}

impl Part {
    fn open(path: &Path, cid: Cid) -> Result<Self, FetchError> {
        let mut hasher = Hasher::new(cid)?;
        let mut open = || -> io::Result<_> {
            let mut file = File::options().read(true).append(true).open(path)?;
            let mut buffer = vec![0; BUFFER_SIZE];
            loop {
                match file.read(&mut buffer)? {
                    0 => return Ok((file.stream_position()?, file)),
                    read => hasher.update(&buffer[..read]),
                }
            }
        };
        let (length, file) = open().map_err(FetchError::at(path))?;
        let file = BufWriter::with_capacity(BUFFER_SIZE, file);
        Ok(Self { path: path.to_owned(), cid, file, length, hasher })
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), FetchError> {
        self.hasher.update(bytes);
        self.length += bytes.len() as u64;
        self.file.write_all(bytes).map_err(FetchError::at(&self.path))
    }

    fn restart(&mut self) -> Result<(), FetchError> {
        (self.hasher, self.length) = (Hasher::new(self.cid)?, 0);
        let emptied = self.file.flush().and_then(|()| self.file.get_ref().set_len(0));
        emptied.map_err(FetchError::at(&self.path))
    }

    fn matches(&mut self) -> Result<bool, FetchError> {
        self.file.flush().map_err(FetchError::at(&self.path))?;
        Ok(match std::mem::replace(&mut self.hasher, Hasher::new(self.cid)?) {
            Hasher::Piece(expected, hasher) => expected.matches(&hasher.finish()),
            Hasher::Block(verifier) => verifier.finish().is_ok(),
        })
    }
}
