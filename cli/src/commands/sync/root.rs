//! `holdfast sync root`

use std::path::Path;

use anyhow::Context;
use holdfast_content::{Cid, text};
use holdfast_p2p::sync::{Document, Tree};
use serde_json::json;

use super::add::read;
use crate::output::Output;

const MAX_LIST: usize = 1 << 30;

pub fn run(file: &Path, output: &Output) -> anyhow::Result<()> {
    let name = file.display();
    let list =
        text::decode(&read(file, MAX_LIST)?).with_context(|| format!("cannot read {name}"))?;
    let lines = list.lines().map(cell).zip(1..);
    let documents = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')).map(
        |(line, number)| {
            let document = || anyhow::Ok(Document::try_from(line.parse::<Cid>()?)?);
            document().with_context(|| format!("{name}, line {number}"))
        },
    );
    // Every line is checked before the hashing, which takes far longer.
    let tree = Tree::from_iter(documents.collect::<anyhow::Result<Vec<_>>>()?);
    if tree.is_empty() {
        output.note(format!("note: {name} lists no CID, so this is the root of the empty set"));
    }
    let root = hex::encode(tree.root());
    output.result(&json!({ "root": root, "count": tree.len() }), &root)
}

/// A line without what a spreadsheet or an editor puts round a value.
fn cell(line: &str) -> &str {
    line.trim_matches(|letter: char| letter.is_whitespace() || "\",;\u{feff}".contains(letter))
}
