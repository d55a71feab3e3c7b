pub mod manage;
mod show;

use holdfast_client::{Lamports, solana::Pubkey};

use self::manage::{Authority, TermsArgs};
use crate::{Context, settings::address};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Go ahead without asking
    #[arg(long, short, global = true)]
    yes: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a provider, with your wallet as its authority
    #[command(mut_arg("endpoint", |arg| arg.required(true)))]
    #[command(mut_arg("operator", |arg| arg.required(true)))]
    #[command(mut_arg("price", |arg| arg.required(true)))]
    Register(TermsArgs),
    /// Change the settings that are given. Periods already paid for keep their price
    Update(TermsArgs),
    /// Pay out earnings
    Withdraw {
        /// How much [default: all]
        #[arg(long, value_name = "SOL")]
        amount: Option<Lamports>,
        /// Where to [default: your wallet]
        #[arg(long, value_name = "ADDRESS", value_parser = address)]
        to: Option<Pubkey>,
    },
    /// Close a provider that has no open deposit, and take back its earnings and rent
    Close,
    /// Show one provider
    Show {
        /// Its account or its authority [default: --provider, or else your own]
        #[arg(value_parser = address)]
        address: Option<Pubkey>,
    },
    /// List all providers, cheapest first
    Ls,
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    let authority = Authority::connect(context, args.yes);
    match args.action {
        Action::Register(terms) => authority.await?.register(terms).await,
        Action::Update(terms) => authority.await?.update(terms).await,
        Action::Withdraw { amount, to } => authority.await?.withdraw(amount, to).await,
        Action::Close => authority.await?.close().await,
        Action::Show { address } => {
            let key = context.settings.owner(address.or(context.settings.provider()))?;
            show::one(context, &context.settings.chain()?, &key).await
        }
        Action::Ls => show::all(context).await,
    }
}
