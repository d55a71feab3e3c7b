//! Lists deposits on chain, however many they are.

use std::collections::HashSet;

use futures::{Stream, StreamExt, TryStreamExt, stream};
use holdfast_client::{Chain, ChainError, DepositAccount, DepositFilter, Listing};

use crate::{Error, operator::Operator};

/// The most that are asked for in one call: some 20 MB.
const MOST_AT_ONCE: u64 = 20_000;

/// The deposits that meet `filter`, which are not many more than `expected`. All copies of a CID
/// are on one page.
pub(super) fn pages(
    chain: &Chain,
    filter: DepositFilter,
    expected: u64,
) -> impl Stream<Item = Result<Listing<DepositAccount>, ChainError>> + Unpin {
    let searches = match expected {
        ..=MOST_AT_ONCE => vec![vec![filter]],
        _ => Vec::from_iter((0..=u8::MAX).map(|page| vec![filter, DepositFilter::Page(page)])),
    };
    let search = move |filters: Vec<_>| async move { chain.search_deposits(&filters).await };
    stream::iter(searches).map(search).buffered(4)
}

/// What `keep` makes of each deposit of the provider.
///
/// Some services cut a search short without saying so, and paid payloads would then pass for
/// unclaimed. The provider's own count shows it, and smaller searches are tried.
pub(crate) async fn list_deposits<T>(
    operator: &Operator,
    keep: impl Fn(DepositAccount) -> T,
) -> Result<Listing<T>, Error> {
    let provider = DepositFilter::Provider(operator.provider);
    let (mut listing, mut seen) = (Listing::default(), HashSet::new());
    let mut open = open_deposits(operator).await?;
    // Pages are of different slots, so deposits that come and go can leave one pass short too.
    for expected in [open, u64::MAX] {
        let mut pages = pages(&operator.chain, provider, expected);
        while let Some(page) = pages.try_next().await? {
            listing
                .found
                .extend(page.found.into_iter().filter(|it| seen.insert(it.address)).map(&keep));
            listing.skipped.extend(page.skipped.into_iter().filter(|it| seen.insert(it.address)));
        }
        open = open.min(open_deposits(operator).await?);
        if seen.len() as u64 >= open {
            return Ok(listing);
        }
    }
    Err(Error::Setting(format!(
        "the RPC lists only {} of this provider's {open} deposits; nothing was deleted, so try \
         again, perhaps with another RPC",
        seen.len()
    )))
}

async fn open_deposits(operator: &Operator) -> Result<u64, Error> {
    let account = operator.chain.provider(&operator.provider).await?;
    Ok(account.map_or(0, |account| account.provider.open_deposits))
}
