//! `holdfast sync run` as a process, and the libp2p side of a node's.

use std::{
    ops::Range,
    process::Stdio,
    time::{Duration, Instant},
};

use holdfast_p2p::{Identity, Network, NetworkConfig};
use serde_json::Value;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Child,
};

use crate::harness::{Cli, NodeProcess, free_port};

pub struct SyncPeer {
    pub cli: Cli,
    pub port: u16,
    pub id: String,
    /// With its ID, as others give it to `--bootstrap`.
    pub address: String,
    args: Vec<String>,
    child: Option<Child>,
}

pub fn tcp(port: u16) -> String {
    format!("/ip4/127.0.0.1/tcp/{port}")
}

impl SyncPeer {
    pub async fn start(args: &[&str]) -> Self {
        Self::start_on(free_port(), args).await
    }

    pub async fn start_on(port: u16, args: &[&str]) -> Self {
        let listen = tcp(port);
        let usual =
            ["sync", "run", "--json", "--set", "test", "--keepalive", "2", "--listen", &listen];
        let args = usual.iter().chain(args).map(|arg| arg.to_string()).collect();
        let (id, address) = Default::default();
        let mut peer = Self { cli: Cli::new(), port, id, address, args, child: None };
        peer.restart().await;
        peer
    }

    pub async fn restart(&mut self) {
        let mut command = self.cli.command(&[]);
        let log = std::fs::File::create(self.cli.path("log")).unwrap();
        let mut child =
            command.args(&self.args).stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let ready = BufReader::new(child.stdout.take().unwrap()).lines().next_line().await.unwrap();
        let ready: Value = serde_json::from_str(&ready.expect("it starts")).unwrap();
        self.id = ready["peer"].as_str().unwrap().to_owned();
        self.address = ready["addresses"][0].as_str().unwrap().to_owned();
        self.child = Some(child);
    }

    /// As `kill -9` does.
    pub async fn kill(&mut self) {
        self.child.take().unwrap().kill().await.unwrap();
    }

    /// A peer in this process, which joins the DHT through this one and is in no set.
    pub async fn neighbour(&self) -> Network {
        let mut config = NetworkConfig::default();
        config.listen.push(tcp(0).parse().unwrap());
        config.bootstrap.push(self.address.parse().unwrap());
        Network::start(Identity::generate(), config).await.unwrap()
    }

    pub async fn status(&self) -> Value {
        self.cli.json(&["sync", "status"]).await
    }

    /// Adds each number as a CBOR document, and gives their CIDs.
    pub async fn add(&self, numbers: Range<u32>) -> Vec<String> {
        let items = numbers.flat_map(|number| [0x44].into_iter().chain(number.to_be_bytes()));
        self.cli.write("numbers.cbor", Vec::from_iter(items));
        let cids = self.cli.json(&["sync", "add", "--sequence", "numbers.cbor"]).await;
        serde_json::from_value(cids).unwrap()
    }
}

impl Drop for SyncPeer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = std::fs::read_to_string(self.cli.path("log")).unwrap_or_default();
            eprintln!("--- log of {} on port {}\n{log}", self.id, self.port);
        }
    }
}

/// Waits for up to ten minutes: unoptimised, ten thousand documents are slow on a busy machine.
pub async fn patiently(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(600);
    while !holds().await {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(300)).await;
    }
}

/// Waits until every peer has `count` documents, and gives their one root.
pub async fn converged(peers: &[SyncPeer], count: usize) -> Value {
    for peer in peers {
        let what = format!("{} has {count} documents", peer.id);
        patiently(&what, async || peer.status().await["count"] == count).await;
    }
    let root = peers[0].status().await["root"].take();
    for peer in peers {
        assert_eq!(peer.status().await["root"], root);
    }
    root
}

pub async fn http_get(url: String) -> reqwest::Response {
    reqwest::get(url).await.unwrap()
}

/// A running node's peer ID and address.
pub async fn identify(node: &NodeProcess) -> (String, String) {
    let info: Value = http_get(format!("{}/v1/info", node.url())).await.json().await.unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    (text(&info["peer_id"]), text(&info["p2p_addresses"][0]))
}

/// The value of one series of `/metrics`, or 0.
pub async fn metric(node: &NodeProcess, series: &str) -> u64 {
    let text = http_get(format!("{}/metrics", node.url())).await.text().await.unwrap();
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("holdfast_{series} ")));
    value.map_or(0, |value| value.parse().unwrap())
}
