mod folder;

use std::path::PathBuf;

use anyhow::Context as _;
use holdfast_client::program::DAY;
use holdfast_localnet::{Cheats, Localnet};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use self::folder::{DevFolder, Variables};
use crate::{
    Context,
    embedded::{Embedded, WALLET_LAMPORTS},
    layout,
};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// Folder for the keys, the node's data and `env`. Each start begins a new chain
    #[arg(long, value_name = "D", default_value = ".holdfast")]
    dir: PathBuf,
    /// Start only a chain and a wallet, to try `holdfast deploy` on
    #[arg(long)]
    no_program: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Move the embedded chain's clock; the node proves each period on the way
    Warp {
        #[arg(value_parser = clap::value_parser!(u32).range(1..=36_500))]
        days: u32,
    },
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    if let Some(Action::Warp { days }) = args.action {
        return warp(days, context).await;
    }
    let folder = DevFolder::claim(&args.dir)?;
    if args.no_program {
        let localnet = Localnet::without_program().await?;
        let wallet = localnet.cheats().wallet(WALLET_LAMPORTS).await?;
        let variables = vec![
            ("HOLDFAST_URL", localnet.url().into()),
            ("HOLDFAST_KEYPAIR", folder.save_wallet(&wallet)?),
        ];
        return serve(&folder, variables, context).await;
    }

    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "holdfast_node=info".into());
    let is_terminal = std::io::IsTerminal::is_terminal(&std::io::stderr());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(is_terminal)
        .with_writer(std::io::stderr)
        .init();
    let embedded = Embedded::start(&folder.node()).await?;
    folder.save_authority(&embedded.authority)?;
    let variables = vec![
        ("HOLDFAST_URL", embedded.localnet.url().into()),
        ("HOLDFAST_KEYPAIR", folder.save_wallet(&embedded.wallet)?),
        ("HOLDFAST_PROVIDER", embedded.provider.to_string()),
        ("HOLDFAST_NODE_URL", embedded.node.url()),
    ];
    serve(&folder, variables, context).await?;
    embedded.node.shutdown().await;
    Ok(())
}

/// Says that all is ready, and waits to be stopped.
async fn serve(folder: &DevFolder, variables: Variables, context: &Context) -> anyhow::Result<()> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let env = folder.write_env(&variables)?;
    let object: serde_json::Map<_, _> =
        variables.iter().map(|(name, value)| (name.to_string(), json!(value))).collect();
    context.output.result(&object, folder::exports(&variables).trim_end())?;
    context
        .output
        .note(format!("Ready. In another terminal:  . {}\nCtrl-C stops it.", folder::quoted(&env)));
    tokio::select! {
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    }
}

async fn warp(days: u32, context: &Context) -> anyhow::Result<()> {
    let url = context
        .settings
        .url()?
        .context("no cluster is set; source the `env` file that `holdfast dev` writes")?;
    let warped =
        Cheats::new(&url).warp(&context.settings.program_id(), i64::from(days) * DAY).await?;
    let (now, proven, unproven) = (warped.now, warped.proven, warped.unproven);
    context.output.result(
        &json!({ "now": now, "proven": proven, "unproven": unproven }),
        format!(
            "It is now {} on the chain. Periods proven: {proven}; unproven: {unproven}.",
            layout::time(now)
        ),
    )
}
