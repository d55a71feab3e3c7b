use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::{Context as _, ensure};
use holdfast_content::Payload;
use serde_json::json;

use super::unpack::interruptible;
use crate::{
    Context,
    input::{InputArgs, with_bar},
    output::Output,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// The CAR to write; - is standard output
    #[arg(short, long, value_name = "X.car")]
    output: PathBuf,
    /// Replace the file if it exists and holds something else
    #[arg(long)]
    force: bool,
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    let output = context.output;
    if args.output.as_os_str() == "-" {
        ensure!(
            !io::stdout().is_terminal(),
            "a CAR is binary; redirect it, or name a file with -o"
        );
        let payload = args.input.payload(&output)?;
        write_to_stdout(&payload, &output)?;
        output.note(args.input.spell(&payload.cid()));
        return Ok(());
    }
    let payload = args.input.payload(&output)?;
    let spelled = args.input.spell(&payload.cid());
    let value = json!({ "cid": spelled, "canonical": payload.cid(), "size": payload.size() });
    let path = args.output.clone();
    let save =
        move || Ok(with_bar(&output, "Writing", |bar| payload.save(&path, args.force, bar))?);
    interruptible(&args.output, save).await?;
    output.result(&value, spelled)
}

fn write_to_stdout(payload: &Payload, output: &Output) -> anyhow::Result<()> {
    let mut stdout = io::stdout().lock();
    let write = |bytes: &[u8]| {
        stdout
            .write_all(bytes)
            .and_then(|()| stdout.flush())
            .context("cannot write to standard output")
    };
    with_bar(output, "Writing", |bar| payload.stream(bar, write))
}
