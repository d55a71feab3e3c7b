use anyhow::{Context as _, anyhow, bail};
use holdfast_content::{Cid, ContentPath, codec, hash, piece::PieceCid};
use serde_json::{Map, Value};

use crate::{Context, input::without_prova_spelling};

#[derive(clap::Args)]
pub struct Args {
    /// A CID in any spelling, or an ipfs:// or gateway URL
    #[arg(required_unless_present = "from_digest", conflicts_with_all = ["from_digest", "codec", "hash"])]
    cid: Option<String>,
    /// Print the CIDv1 of a bare hash link
    #[arg(long, value_name = "HEX", requires = "codec")]
    from_digest: Option<String>,
    /// The codec of the linked block: a name such as dag-pb or git-raw, or a code
    #[arg(long, value_parser = |text: &str| known(codec::parse(text), "dag-pb"))]
    codec: Option<u64>,
    /// The hash that made the digest: a name such as sha1, or a code [default: sha2-256]
    #[arg(long, value_parser = |text: &str| known(hash::parse(text), "sha2-256"))]
    hash: Option<u64>,
    /// Also show a piece CID as Prova spells it
    #[arg(long)]
    prova: bool,
}

fn known(code: Option<u64>, example: &str) -> anyhow::Result<u64> {
    code.ok_or_else(|| anyhow!("give a name such as {example}, or a multicodec code such as 0x12"))
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    if let (Some(digest), Some(codec)) = (&args.from_digest, args.codec) {
        let digest = digest.trim().to_ascii_lowercase();
        let digest = hex::decode(digest.strip_prefix("0x").unwrap_or(&digest))
            .context("--from-digest takes hex digits, two for each byte")?;
        let cid = Cid::from_digest(codec, args.hash.unwrap_or(hash::SHA2_256), &digest)?;
        return context.output.result(&to_json(&explain(&cid.into(), 1, args.prova)?), cid);
    }
    let text = args.cid.unwrap_or_default();
    let facts = explain(&text.parse()?, Cid::written_version(&text)?, args.prova)?;
    let line = |(name, value): &Fact| {
        let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        format!("{:<12} {value}", name.replace('_', " "))
    };
    context.output.result(&to_json(&facts), facts.iter().map(line).collect::<Vec<_>>().join("\n"))
}

type Fact = (&'static str, Value);

fn to_json(facts: &[Fact]) -> Map<String, Value> {
    facts.iter().map(|(name, value)| ((*name).to_owned(), value.clone())).collect()
}

fn explain(path: &ContentPath, version: u8, prova: bool) -> anyhow::Result<Vec<Fact>> {
    let cid = without_prova_spelling(path.cid);
    let mut facts: Vec<Fact> = vec![("cid", cid.to_string().into())];
    if !path.segments.is_empty() {
        facts.push(("path", path.segments.join("/").into()));
    }
    facts.extend([
        ("version", version.into()),
        ("codec", codec::describe(cid.codec()).into()),
        ("hash", hash::describe(cid.hash_code()).into()),
        ("digest", hex::encode(cid.digest()).into()),
    ]);
    facts.extend(cid.to_v0().map(|v0| ("v0", v0.into())));
    facts.extend(cid.spellings().into_iter().map(|(base, text)| (base, text.into())));
    match PieceCid::from_cid(&cid) {
        Ok(piece) => {
            facts.push(("piece", piece.v1().to_string().into()));
            facts.extend(piece.size.map(|size| ("size", size.into())));
            facts.extend(prova.then(|| ("prova", piece.prova().to_string().into())));
        }
        Err(error) if prova => bail!("--prova needs a piece CID: {error}"),
        Err(_) => {}
    }
    facts.push(("deposit_seed", hex::encode(cid.seed()).into()));
    Ok(facts)
}
