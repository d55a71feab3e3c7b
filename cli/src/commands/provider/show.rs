//! Providers as the chain has them.

use holdfast_client::{
    Chain, Error, Lamports, ProviderAccount,
    api::TermsReport,
    program::{Provider, ProviderSettings},
    solana::Pubkey,
};
use indicatif::HumanBytes;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    Context,
    layout::{self, Fields},
};

pub async fn one(context: &Context, chain: &Chain, key: &Pubkey) -> anyhow::Result<()> {
    let cluster = chain.cluster().await?;
    let account = chain.provider(key).await?.ok_or(Error::NoSuchProvider(*key))?;
    let rent = chain.rent(Provider::SPACE).await?;
    let fields = Fields::cluster(&cluster)
        .add("Provider", account.address)
        .add("Authority", account.provider.authority);
    let fields = settings(fields, &account.provider.settings)
        .add("Open deposits", account.provider.open_deposits)
        .add("Earnings", earnings(&account, rent))
        .upgrade_authority(&cluster);
    let mut result = to_json(&account, rent);
    result["upgrade_authority"] = json!(cluster.upgrade_authority.map(|key| key.to_string()));
    context.output.result(&result, fields)
}

pub async fn all(context: &Context) -> anyhow::Result<()> {
    let chain = context.settings.chain()?;
    chain.cluster().await?;
    let (mut accounts, rent) = (chain.providers().await?, chain.rent(Provider::SPACE).await?);
    accounts.sort_by_key(|account| account.provider.settings.terms.price_per_gib_day);
    let rows = accounts.iter().map(|account| {
        let ProviderSettings { terms, endpoint, .. } = &account.provider.settings;
        [
            account.address.to_string(),
            Lamports(terms.price_per_gib_day).to_string(),
            Lamports(terms.fee_per_period).to_string(),
            HumanBytes(terms.max_size).to_string(),
            format!("{}-{}", terms.min_term_days, terms.max_term_days),
            if terms.accepting { "yes" } else { "no" }.into(),
            endpoint.clone(),
        ]
    });
    let header =
        ["PROVIDER", "PER GIB-DAY", "PER PERIOD", "MAX SIZE", "DAYS", "ACCEPTING", "ENDPOINT"];
    let result: Vec<Value> = accounts.iter().map(|account| to_json(account, rent)).collect();
    context.output.result(&result, layout::table(header, rows))
}

pub fn settings(fields: Fields, settings: &ProviderSettings) -> Fields {
    let terms = settings.terms;
    let (price, fee) = (Lamports(terms.price_per_gib_day), Lamports(terms.fee_per_period));
    fields
        .add("Endpoint", &settings.endpoint)
        .add("Operator", settings.operator)
        .add("Price", format_args!("{price} per GiB and day, and {fee} per period"))
        .add("Largest payload", layout::size(terms.max_size))
        .add("Terms", format_args!("{} to {} days", terms.min_term_days, terms.max_term_days))
        .add("Periods", format_args!("{} to {} days", terms.min_period_days, terms.max_period_days))
        .add("Accepting", if terms.accepting { "yes" } else { "no" })
}

pub fn earnings(account: &ProviderAccount, rent: Lamports) -> Lamports {
    Lamports(Provider::earnings(account.balance.0, rent.0))
}

#[derive(Serialize)]
struct Report<'a> {
    provider: String,
    authority: String,
    operator: String,
    endpoint: &'a str,
    #[serde(flatten)]
    terms: TermsReport,
    open_deposits: u64,
    earnings: Lamports,
}

fn to_json(account: &ProviderAccount, rent: Lamports) -> Value {
    let ProviderSettings { operator, terms, endpoint } = &account.provider.settings;
    json!(Report {
        provider: account.address.to_string(),
        authority: account.provider.authority.to_string(),
        operator: operator.to_string(),
        endpoint,
        terms: (*terms).into(),
        open_deposits: account.provider.open_deposits,
        earnings: earnings(account, rent),
    })
}
