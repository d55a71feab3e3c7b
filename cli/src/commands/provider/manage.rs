//! What a provider's authority can do.

use anyhow::{Context as _, ensure};
use bytesize::ByteSize;
use holdfast_client::{
    Chain, Cluster, Lamports, ProviderAccount,
    program::{MAX_PERIOD_DAYS, MAX_SIZE, Provider, ProviderSettings, Terms},
    solana::{Instruction, Keypair, Pubkey, Signature, Signer},
};
use serde_json::json;

use super::show;
use crate::{Context, layout::Fields, settings::address};

/// The fee covers a challenge and its answers at the base fee, with room for priority fees.
pub const DEFAULT_TERMS: Terms = Terms {
    price_per_gib_day: 0,
    fee_per_period: 50_000,
    max_size: MAX_SIZE,
    min_term_days: 1,
    max_term_days: 3650,
    min_period_days: 1,
    max_period_days: MAX_PERIOD_DAYS,
    accepting: true,
};

#[derive(clap::Args)]
pub struct TermsArgs {
    /// Public URL of the node
    #[arg(long, value_name = "URL")]
    endpoint: Option<String>,
    /// Address of the node's hot key, as `holdfast node init` prints it
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    operator: Option<Pubkey>,
    /// Price per GiB and day
    #[arg(long, value_name = "SOL")]
    price: Option<Lamports>,
    /// Fee per period, which pays for proof transactions [at first: 0.00005]
    #[arg(long, value_name = "SOL")]
    fee: Option<Lamports>,
    /// Largest payload, as in 32GiB [at first: 1TiB]
    #[arg(long, value_name = "SIZE")]
    max_size: Option<ByteSize>,
    /// Shortest term [at first: 1]
    #[arg(long, value_name = "N")]
    min_days: Option<u32>,
    /// Longest term [at first: 3650]
    #[arg(long, value_name = "N")]
    max_days: Option<u32>,
    /// Shortest period in days [at first: 1]
    #[arg(long, value_name = "N")]
    min_period: Option<u32>,
    /// Longest period in days [at first: 30]
    #[arg(long, value_name = "N")]
    max_period: Option<u32>,
    /// Whether new deposits are taken [at first: true]
    #[arg(long, value_name = "BOOL")]
    accepting: Option<bool>,
}

impl TermsArgs {
    fn over(self, old: ProviderSettings) -> anyhow::Result<ProviderSettings> {
        let terms = Terms {
            price_per_gib_day: self.price.map_or(old.terms.price_per_gib_day, |price| price.0),
            fee_per_period: self.fee.map_or(old.terms.fee_per_period, |fee| fee.0),
            max_size: self.max_size.map_or(old.terms.max_size, |size| size.as_u64()),
            min_term_days: self.min_days.unwrap_or(old.terms.min_term_days),
            max_term_days: self.max_days.unwrap_or(old.terms.max_term_days),
            min_period_days: self.min_period.unwrap_or(old.terms.min_period_days),
            max_period_days: self.max_period.unwrap_or(old.terms.max_period_days),
            accepting: self.accepting.unwrap_or(old.terms.accepting),
        };
        let endpoint = self.endpoint.map_or(old.endpoint, |url| url.trim().to_owned());
        let settings =
            ProviderSettings { operator: self.operator.unwrap_or(old.operator), terms, endpoint };
        settings.validate()?;
        Ok(settings)
    }
}

pub struct Authority<'a> {
    context: &'a Context,
    chain: Chain,
    cluster: Cluster,
    key: Keypair,
    yes: bool,
}

impl<'a> Authority<'a> {
    pub async fn connect(context: &'a Context, yes: bool) -> anyhow::Result<Self> {
        let (key, chain) = (context.settings.keypair()?, context.settings.chain()?);
        Ok(Self { context, cluster: chain.cluster().await?, chain, key, yes })
    }

    pub async fn register(self, terms: TermsArgs) -> anyhow::Result<()> {
        let authority = self.key.pubkey();
        let settings = terms.over(ProviderSettings {
            operator: authority,
            terms: DEFAULT_TERMS,
            endpoint: String::new(),
        })?;
        let is_new = self.chain.provider(&authority).await?.is_none();
        ensure!(
            is_new,
            "wallet {authority} already has a provider; `holdfast provider update` changes it"
        );
        let (rent, balance) =
            (self.chain.rent(Provider::SPACE).await?, self.chain.balance(&authority).await?);
        ensure!(
            balance > rent,
            "too little SOL: wallet {authority} has {balance}, and the rent alone is {rent}"
        );
        let fields = show::settings(Fields::cluster(&self.cluster), &settings)
            .add("Rent", format_args!("{rent}, refunded when the provider closes"));
        self.send(fields, self.chain.instructions().provider_register(authority, settings)).await?;
        show::one(self.context, &self.chain, &authority).await
    }

    pub async fn update(self, terms: TermsArgs) -> anyhow::Result<()> {
        let authority = self.key.pubkey();
        let settings = terms.over(self.own().await?.provider.settings)?;
        let fields = show::settings(Fields::cluster(&self.cluster), &settings);
        self.send(fields, self.chain.instructions().provider_update(authority, settings)).await?;
        show::one(self.context, &self.chain, &authority).await
    }

    pub async fn withdraw(
        self,
        amount: Option<Lamports>,
        to: Option<Pubkey>,
    ) -> anyhow::Result<()> {
        let earnings = show::earnings(&self.own().await?, self.chain.rent(Provider::SPACE).await?);
        let (amount, to) = (amount.unwrap_or(earnings), to.unwrap_or(self.key.pubkey()));
        ensure!(amount <= earnings, "the provider has earned only {earnings}");
        if amount > Lamports(0) {
            let fields = Fields::cluster(&self.cluster).add("Withdraw", amount).add("To", to);
            self.send(
                fields,
                self.chain.instructions().provider_withdraw(self.key.pubkey(), to, Some(amount)),
            )
            .await?;
        }
        let result = json!({ "withdrawn": amount, "to": to.to_string() });
        self.context.output.result(&result, format!("Withdrew {amount} to {to}."))
    }

    pub async fn close(self) -> anyhow::Result<()> {
        let ProviderAccount { address, balance, provider, .. } = self.own().await?;
        ensure!(
            provider.open_deposits == 0,
            "{} deposits are still open; stop new ones with `provider update --accepting false`, and wait for these to close",
            provider.open_deposits
        );
        let fields = Fields::cluster(&self.cluster).add("Close", address).add("Refund", balance);
        self.send(fields, self.chain.instructions().provider_close(self.key.pubkey())).await?;
        let result = json!({ "provider": address.to_string(), "refund": balance });
        self.context.output.result(&result, format!("Closed {address} and refunded {balance}."))
    }

    async fn own(&self) -> anyhow::Result<ProviderAccount> {
        let authority = self.key.pubkey();
        self.chain.provider(&authority).await?.with_context(|| {
            format!("wallet {authority} has no provider; use its authority's key, or `holdfast provider register`")
        })
    }

    async fn send(&self, fields: Fields, instruction: Instruction) -> anyhow::Result<Signature> {
        let output = &self.context.output;
        output.note(
            fields.add("Network fee", format_args!("at most {}", self.chain.max_transaction_fee())),
        );
        output.confirm("Send?", self.yes)?;
        let sent = self.chain.send(&[instruction], &self.key).await;
        sent.context(
            "the change is not confirmed; see `holdfast provider show` before sending it again",
        )
    }
}
