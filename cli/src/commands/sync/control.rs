//! How the other commands reach a set: through the socket of `sync run`, or else by opening it.
//!
//! A connection carries one line of JSON each way. Both ends are this binary, so it is no API.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, anyhow};
use holdfast_content::Cid;
use holdfast_p2p::{
    Network, NetworkConfig, PeerKey,
    sync::{Config, Document, StoreError, SyncError, SyncSet},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    time::sleep,
};

use super::{folder::Folder, status::Report};

const PAGE: usize = 50_000;
/// How long to wait for a process that holds the set and does not answer yet.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
pub enum Request {
    Add {
        codec: u64,
        hex_blocks: Vec<String>,
    },
    AddCids(Vec<Cid>),
    /// A page of CIDs after so many.
    List(usize),
    Block(Cid),
    Status,
    Prove {
        cid: Cid,
        provers: Vec<PeerKey>,
        seconds: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Proof {
    pub peer: PeerKey,
    pub present: bool,
    pub root: String,
    pub count: u64,
}

/// A set that this process has open.
pub struct Peer {
    pub folder: Folder,
    pub network: Network,
    pub set: SyncSet,
    pub is_running: bool,
}

impl Peer {
    async fn answer(&self, request: Request) -> anyhow::Result<Value> {
        let texts = |documents: Vec<Document>| documents.iter().map(Document::to_string).collect();
        Ok(match request {
            Request::Add { codec, hex_blocks } => {
                let blocks = hex_blocks.iter().map(|block| hex::decode(block).map(Into::into));
                texts(self.set.add(codec, blocks.collect::<Result<_, _>>()?).await?)
            }
            Request::AddCids(cids) => {
                let documents = cids.into_iter().map(Document::try_from);
                let documents: Vec<Document> = documents.collect::<Result<_, _>>()?;
                self.set.add_cids(documents.clone()).await?;
                texts(documents)
            }
            Request::List(skip) => texts(self.set.documents(skip, PAGE)),
            Request::Block(cid) => {
                let block = self.set.block(cid).await?;
                hex::encode(block.with_context(|| format!("{cid} is not in the set"))?).into()
            }
            Request::Status => json!(Report::of(self)),
            Request::Prove { cid, provers, seconds } => {
                let claims =
                    self.set.prove(cid.try_into()?, &provers, Duration::from_secs(seconds));
                let proofs = claims.await?.into_iter().map(|claim| {
                    let (present, root, count) =
                        (claim.present, hex::encode(claim.root), claim.count);
                    json!(Proof { peer: claim.prover, present, root, count })
                });
                proofs.collect()
            }
        })
    }

    /// Holding the set open shows that a socket which is already there is a dead process's.
    pub fn listen(&self) -> anyhow::Result<UnixListener> {
        let path = self.folder.socket();
        _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path).with_context(|| {
            format!("cannot make the socket {}; if the path is long, shorten --dir", path.display())
        })?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        Ok(listener)
    }

    pub async fn serve(self: Arc<Self>, listener: UnixListener) {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(self.clone().reply(BufReader::new(stream)))),
                Err(error) => {
                    tracing::warn!(%error, "cannot take a command");
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    async fn reply(self: Arc<Self>, mut stream: BufReader<UnixStream>) -> anyhow::Result<()> {
        let answer = async { self.answer(receive(&mut stream).await?).await }.await;
        send(&mut stream, &answer.map_err(|error| format!("{error:#}"))).await
    }
}

pub enum Control {
    Running(Box<Folder>),
    Opened(Box<Peer>),
}

impl Control {
    pub async fn open(folder: Folder) -> anyhow::Result<Self> {
        let deadline = Instant::now() + PATIENCE;
        while UnixStream::connect(folder.socket()).await.is_err() {
            // This network listens nowhere and knows no one, so the set's name does not matter.
            let network = Network::start(folder.identity.clone(), NetworkConfig::default()).await?;
            match SyncSet::open(&network, &folder.path, Config::new("stopped")).await {
                Err(SyncError::Store(StoreError::InUse(_))) if Instant::now() < deadline => {
                    sleep(Duration::from_millis(100)).await;
                }
                set => {
                    let peer = Peer { folder, network, set: set?, is_running: false };
                    return Ok(Self::Opened(Box::new(peer)));
                }
            }
        }
        Ok(Self::Running(Box::new(folder)))
    }

    pub fn is_running(&self) -> bool {
        matches!(self, Self::Running(_))
    }

    pub async fn ask<T: DeserializeOwned>(&self, request: Request) -> anyhow::Result<T> {
        let folder = match self {
            Self::Opened(peer) => return Ok(serde_json::from_value(peer.answer(request).await?)?),
            Self::Running(folder) => folder,
        };
        let exchange = async {
            let mut stream = BufReader::new(UnixStream::connect(folder.socket()).await?);
            send(&mut stream, &request).await?;
            receive::<Result<T, String>>(&mut stream).await
        };
        let answer =
            exchange.await.context("`holdfast sync run` did not answer; has it stopped?")?;
        answer.map_err(|error| anyhow!(error))
    }
}

async fn send(stream: &mut BufReader<UnixStream>, message: &impl Serialize) -> anyhow::Result<()> {
    let line = serde_json::to_string(message)? + "\n";
    Ok(stream.write_all(line.as_bytes()).await?)
}

async fn receive<T: DeserializeOwned>(stream: &mut BufReader<UnixStream>) -> anyhow::Result<T> {
    let mut line = String::new();
    stream.read_line(&mut line).await?;
    Ok(serde_json::from_str(&line)?)
}
