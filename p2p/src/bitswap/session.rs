//! The sessions with all connected peers, and the reading of what they send.

use std::{
    collections::HashMap,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures::AsyncReadExt;
use holdfast_content::Cid;
use libp2p::{PeerId, Stream, StreamProtocol};
use serde::{Deserialize, Serialize};
use tokio::{sync::Semaphore, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    BitswapLimits, Blocks, FetchError, Serving,
    client::Client,
    message::{MAX_MESSAGE_SIZE, Message},
    outbound::Outbound,
    server::{Library, Server},
};
use crate::{
    Unpoisoned,
    network::{Link, read_length},
};

pub(crate) const PROTOCOL: StreamProtocol = StreamProtocol::new("/ipfs/bitswap/1.2.0");

/// A peer may have this many streams open to us, of which a few are read at a time.
const MAX_STREAMS: usize = 128;
const MAX_READERS: usize = 4;
/// A peer that we have asked for nothing has only wants to send, and this holds 5,000.
const MAX_UNASKED_MESSAGE_SIZE: usize = 256 << 10;
const STREAM_IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(120);
const READ_STEP: usize = 64 << 10;

/// Bitswap's traffic since the start.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BitswapStats {
    /// Peers connected now.
    pub peers: u64,
    pub blocks_sent: u64,
    pub bytes_sent: u64,
    pub blocks_received: u64,
    pub bytes_received: u64,
    /// Blocks that hashed to nothing that we had asked for.
    pub wrong_blocks: u64,
    /// Wants beyond a peer's limit.
    pub wants_dropped: u64,
    /// Messages that were malformed or too large, and streams beyond a peer's limit.
    pub messages_refused: u64,
}

pub(super) type Stats = Arc<Mutex<BitswapStats>>;

struct Session {
    client: Client,
    server: Server,
    streams: Arc<Semaphore>,
    readers: Semaphore,
    stats: Stats,
    ended: CancellationToken,
}

pub(crate) struct Bitswap {
    link: Link,
    limits: BitswapLimits,
    library: Arc<Library>,
    sessions: Mutex<HashMap<PeerId, Arc<Session>>>,
    stats: Stats,
}

impl Bitswap {
    pub fn new(link: Link, limits: BitswapLimits) -> Arc<Self> {
        let (library, sessions, stats) = Default::default();
        Arc::new(Self { link, limits, library, sessions, stats })
    }

    pub fn stats(&self) -> BitswapStats {
        let peers = self.sessions.lock().unpoisoned().len() as u64;
        BitswapStats { peers, ..self.stats.lock().unpoisoned().clone() }
    }

    pub fn serve(&self, blocks: Arc<dyn Blocks>) -> Serving {
        self.library.add(blocks)
    }

    pub async fn fetch(&self, peer: &PeerId, cid: Cid) -> Result<Bytes, FetchError> {
        let closed = || FetchError::Unreachable("the connection closed".to_owned());
        let session = self.session(peer).ok_or_else(closed)?;
        session.ended.run_until_cancelled(session.client.fetch(cid)).await.ok_or_else(closed)?
    }

    pub fn is_connected(&self, peer: &PeerId) -> bool {
        self.session(peer).is_some()
    }

    pub fn connected(&self, peer: PeerId) {
        self.sessions.lock().unpoisoned().entry(peer).or_insert_with(|| {
            let session = Arc::new(Session {
                client: Client::new(self.stats.clone()),
                server: Server::new(self.limits.clone(), self.library.clone(), self.stats.clone()),
                streams: Arc::new(Semaphore::new(MAX_STREAMS)),
                readers: Semaphore::new(MAX_READERS),
                stats: self.stats.clone(),
                ended: CancellationToken::new(),
            });
            let [wants, answers] = [(); 2].map(|()| Outbound::new(self.link.clone(), peer));
            let [asking, answering] = [session.clone(), session.clone()];
            session.spawn(async move { asking.client.run(wants).await });
            session.spawn(async move { answering.server.run(answers).await });
            session
        });
    }

    pub fn disconnected(&self, peer: &PeerId) {
        if let Some(session) = self.sessions.lock().unpoisoned().remove(peer) {
            session.ended.cancel();
        }
    }

    /// Takes a stream that the peer has opened.
    pub fn accept(&self, peer: &PeerId, mut stream: Stream) {
        let Some(session) = self.session(peer) else { return };
        let Ok(room) = session.streams.clone().try_acquire_owned() else {
            self.stats.lock().unpoisoned().messages_refused += 1;
            return;
        };
        session.clone().spawn(async move {
            let _room = room;
            let error = loop {
                if let Err(error) = session.read_message(&mut stream).await {
                    break error;
                }
            };
            if error.kind() == io::ErrorKind::InvalidData {
                tracing::debug!(%error, "refused a Bitswap message");
                session.stats.lock().unpoisoned().messages_refused += 1;
            }
        });
    }

    fn session(&self, peer: &PeerId) -> Option<Arc<Session>> {
        self.sessions.lock().unpoisoned().get(peer).cloned()
    }
}

impl Session {
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.ended.clone().run_until_cancelled_owned(task));
    }

    async fn read_message(&self, stream: &mut Stream) -> io::Result<()> {
        let length = timeout(STREAM_IDLE_TIMEOUT, read_length(stream, MAX_MESSAGE_SIZE)).await??;
        if length > MAX_UNASKED_MESSAGE_SIZE && !self.client.has_asked() {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "blocks that were not wanted"));
        }
        let _reader = self.readers.acquire().await;
        let mut bytes = vec![0; length];
        let read = async {
            for step in bytes.chunks_mut(READ_STEP) {
                stream.read_exact(step).await?;
                if step.len() == READ_STEP {
                    self.client.note_progress();
                }
            }
            io::Result::Ok(())
        };
        timeout(MESSAGE_TIMEOUT, read).await??;
        let Message { wants, full, blocks, presences } = Message::decode(bytes.into())
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))?;
        self.server.take_wants(wants, full);
        self.client.take_answers(blocks, presences);
        Ok(())
    }
}
