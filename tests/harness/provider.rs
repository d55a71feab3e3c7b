//! A registered provider and its node process.

use std::{
    fs::{self, File},
    net::{Ipv4Addr, TcpListener},
    path::PathBuf,
    process::ExitStatus,
    sync::atomic::{AtomicU32, Ordering},
};

use holdfast_client::{
    Chain, keys,
    program::{self, ProviderSettings, Terms},
    solana::{Keypair, Pubkey, Signer},
};
use holdfast_localnet::Localnet;
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::Child;

use super::{Cli, SOL, eventually};

pub const PRICE_PER_GIB_DAY: u64 = 100_000_000;
pub const FEE_PER_PERIOD: u64 = 50_000;

pub struct TestProvider {
    pub address: Pubkey,
    pub authority: Keypair,
    pub operator: Keypair,
    /// As registered.
    pub settings: ProviderSettings,
    pub node: NodeProcess,
}

impl TestProvider {
    pub(super) async fn register(localnet: &Localnet, chain: &Chain) -> Self {
        let authority = localnet.cheats().wallet(10 * SOL).await.unwrap();
        let operator = localnet.cheats().wallet(10 * SOL).await.unwrap();
        let address = program::address::provider(&program::ID, &authority.pubkey());
        let node = NodeProcess::configure(localnet.url(), &address, &operator);
        let terms = Terms {
            price_per_gib_day: PRICE_PER_GIB_DAY,
            fee_per_period: FEE_PER_PERIOD,
            max_size: program::MAX_SIZE,
            min_term_days: 1,
            max_term_days: 3650,
            min_period_days: 1,
            max_period_days: 30,
            accepting: true,
        };
        let settings =
            ProviderSettings { operator: operator.pubkey(), terms, endpoint: node.url() };
        let register = chain.instructions().provider_register(authority.pubkey(), settings.clone());
        chain.send(&[register], &authority).await.unwrap();
        Self { address, authority, operator, settings, node }
    }

    /// Changes the settings on chain.
    pub async fn update(&self, chain: &Chain, change: impl FnOnce(&mut ProviderSettings)) {
        let mut settings = chain.provider(&self.address).await.unwrap().unwrap().provider.settings;
        change(&mut settings);
        let update = chain.instructions().provider_update(self.authority.pubkey(), settings);
        chain.send(&[update], &self.authority).await.unwrap();
    }
}

/// `holdfast node run` in a folder of its own. It keeps its port over restarts.
pub struct NodeProcess {
    /// Written to `node.toml` at each start.
    pub config: toml::Table,
    /// Runs commands in the node's folder.
    pub cli: Cli,
    port: u16,
    child: Option<Child>,
}

impl NodeProcess {
    pub fn configure(rpc_url: &str, provider: &Pubkey, operator: &Keypair) -> Self {
        let (cli, port) = (Cli::new(), free_port());
        keys::write_new(&cli.path("operator.json"), operator).unwrap();
        let (provider, listen) = (provider.to_string(), format!("127.0.0.1:{port}"));
        let config = toml::toml! {
            version = 1
            provider = provider
            operator_key = "operator.json"
            rpc_url = rpc_url
            listen = listen
            database = "index.db"
            store = "store"
            poll_interval = "250ms"
        };
        Self { config, cli, port, child: None }
    }

    /// Sets top-level keys, or replaces whole tables, from TOML text.
    pub fn set(&mut self, toml: &str) {
        self.config.extend(toml.parse::<toml::Table>().unwrap());
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.cli.path(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("node.log")).unwrap_or_default()
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().and_then(Child::id).expect("the node is running")
    }

    /// Starts the process and waits until it answers.
    pub async fn start(&mut self) {
        assert!(self.child.is_none(), "the node is already running");
        fs::write(self.path("node.toml"), self.config.to_string()).unwrap();
        let log = File::options().create(true).append(true).open(self.path("node.log")).unwrap();
        let mut command = self.cli.command(&["node", "run", "--config", "node.toml"]);
        let mut child = command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let (http, health) = (reqwest::Client::new(), format!("{}/healthz", self.url()));
        eventually("the node answers", async || {
            assert!(child.try_wait().unwrap().is_none(), "the node exited");
            http.get(&health).send().await.is_ok()
        })
        .await;
        self.child = Some(child);
    }

    /// As `kill -9` does.
    pub async fn kill(&mut self) {
        self.child.take().expect("the node is running").kill().await.unwrap();
    }

    /// Sends SIGTERM and waits for the exit.
    pub async fn terminate(&mut self) -> ExitStatus {
        kill_process(Pid::from_raw(self.pid() as i32).unwrap(), Signal::TERM).unwrap();
        self.child.take().unwrap().wait().await.unwrap()
    }
}

impl Drop for NodeProcess {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!(
                "--- log of {}\n{}",
                self.url(),
                lines[lines.len().saturating_sub(40)..].join("\n")
            );
        }
    }
}

/// A port below the range that the kernel hands out, so that nothing takes it during a restart.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    loop {
        let turn =
            std::process::id().wrapping_mul(211).wrapping_add(NEXT.fetch_add(1, Ordering::Relaxed));
        let port = 10_000 + (turn % 22_000) as u16;
        if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() {
            return port;
        }
    }
}
