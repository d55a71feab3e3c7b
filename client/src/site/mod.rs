//! Websites: the address at which a node shows the newest content of a wallet's name.

mod domain;
mod redirects;

pub use domain::Domain;
#[doc(hidden)]
pub use domain::Subdomain;
use holdfast_content::Cid;
pub use redirects::{Redirects, RedirectsError};
use sha2::{Digest, Sha256};
use url::Url;

use crate::{Client, Error, retry::briefly, solana::Pubkey};

/// The most that DNS allows between two dots.
pub const MAX_LABEL: usize = 63;
/// To take a label, another wallet would have to find a second preimage of this many bytes.
const DIGEST_BYTES: usize = 16;

/// A website at one node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    /// Its address, which ends in a slash.
    pub url: String,
    /// What the node says that it shows there.
    pub cid: Cid,
}

/// The first label of a site's host name: what DNS can spell of `name`, and a hash of the wallet and
/// the exact name. Every node derives the same, and addresses depend on it, so it never changes.
pub fn label(user: &Pubkey, name: &str) -> String {
    let digest = Sha256::digest(format!("holdfast site\n{user}\n{name}"));
    let digest = hex::encode(&digest[..DIGEST_BYTES]);
    // Never two hyphens in a row, with which a browser would take the label for Punycode.
    let words = name.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty());
    let mut readable = Vec::from_iter(words).join("-").to_ascii_lowercase();
    readable.truncate(MAX_LABEL - digest.len() - 1);
    match readable.trim_end_matches('-') {
        "" => digest,
        readable => format!("{readable}-{digest}"),
    }
}

impl Client {
    /// Asks the node of `provider` where it shows what `user` has named `name`, and which CID that is.
    pub async fn site(&self, provider: &Pubkey, user: &Pubkey, name: &str) -> Result<Site, Error> {
        let (node, label) = (self.node_of(provider).await?, label(user, name));
        let report = briefly(|| node.site(&label)).await?;
        let is_the_site = |url: &Url| {
            let host = url.domain().unwrap_or_default();
            ["http", "https"].contains(&url.scheme()) && host.split('.').next() == Some(&label)
        };
        match (Url::parse(&report.url).ok().filter(is_the_site), report.cid.parse()) {
            (Some(url), Ok(cid)) => Ok(Site { url: url.origin().ascii_serialization() + "/", cid }),
            _ => Err(node.unreachable("its answer is not about this site")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_is_what_sha256sum_gives_for_the_wallet_and_the_name() {
        assert_eq!(label(&Pubkey::default(), "blog"), "blog-87881ffe586b8e1f0ee2ebcb82da18c5");
    }

    #[test]
    fn every_name_has_a_label_of_its_own_that_dns_can_carry() {
        let (user, other) = (Pubkey::new_unique(), Pubkey::new_unique());
        let (long, cut) = ("x".repeat(64), "x".repeat(29) + " y");
        let names =
            ["blog", "Blog", "-blog.", "xn--blog", "日記", "a.ipfs", &long, &long[1..], &cut];
        let labels: Vec<_> =
            names.iter().flat_map(|it| [label(&user, it), label(&other, it)]).collect();
        for (place, label) in labels.iter().enumerate() {
            let is_plain = label.bytes().all(|it| matches!(it, b'a'..=b'z' | b'0'..=b'9' | b'-'));
            assert!(is_plain && label.len() <= MAX_LABEL, "{label}");
            assert!(!label.starts_with('-') && !label.contains("--"), "{label}");
            assert!(!labels[..place].contains(label), "{label}");
        }
    }
}
