//! A chain, a provider with its node, and a funded wallet, all inside this process.

use std::{net::SocketAddr, path::Path, time::Duration};

use holdfast_client::{
    Chain,
    program::{self, ProviderSettings, Terms, address},
    solana::{Keypair, Pubkey, Signer},
};
use holdfast_localnet::Localnet;
use holdfast_node::{Config, Node, P2pConfig};

use crate::commands::provider::manage::DEFAULT_TERMS;

pub const WALLET_LAMPORTS: u64 = 1000 * 1_000_000_000;

const TERMS: Terms = Terms { price_per_gib_day: 1_000_000, ..DEFAULT_TERMS };

pub struct Embedded {
    pub node: Node,
    pub localnet: Localnet,
    pub chain: Chain,
    pub wallet: Keypair,
    pub authority: Keypair,
    pub provider: Pubkey,
}

impl Embedded {
    /// The node keeps its config and data in `node_folder`, which must hold no earlier node.
    pub async fn start(node_folder: &Path) -> anyhow::Result<Self> {
        let localnet = Localnet::start().await?;
        let cheats = localnet.cheats();
        let chain = Chain::new(localnet.url(), program::ID)?;
        let wallet = cheats.wallet(WALLET_LAMPORTS).await?;
        let authority = cheats.wallet(WALLET_LAMPORTS).await?;
        let provider = address::provider(&program::ID, &authority.pubkey());

        let mut config = Config::new(node_folder, localnet.url(), provider);
        config.poll_interval = Duration::from_millis(250);
        config.p2p = P2pConfig::loopback();
        let operator = config.init()?;
        cheats.set_balance(&operator, WALLET_LAMPORTS).await?;

        // The node wants its provider to exist, and the provider names the port that the node gets.
        let settings = |at: SocketAddr| ProviderSettings {
            operator,
            terms: TERMS,
            endpoint: format!("http://{at}"),
        };
        let build = chain.instructions();
        chain
            .send(
                &[build.provider_register(authority.pubkey(), settings(config.listen))],
                &authority,
            )
            .await?;
        let node = Node::start(config).await?;
        chain
            .send(
                &[build.provider_update(authority.pubkey(), settings(node.address()))],
                &authority,
            )
            .await?;
        Ok(Self { node, localnet, chain, wallet, authority, provider })
    }
}
