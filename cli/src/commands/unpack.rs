use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use holdfast_content::{Cid, DagError, Extractor, Limits, Object, TransferError, Unpacked};
use serde_json::json;

use crate::{
    Context,
    input::{input, open_car, with_bar},
    output::Output,
};

#[derive(clap::Args)]
pub struct Args {
    /// A CARv1 or CARv2 from any tool; - is standard input
    #[arg(value_name = "X.car")]
    car: PathBuf,
    /// The file or folder that the root becomes
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The root to take, if the CAR has several
    #[arg(long, value_name = "CID")]
    root: Option<Cid>,
    /// Replace OUT, and everything in it, if it exists
    #[arg(long)]
    force: bool,
    /// Refuse content that expands to more bytes than this
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_bytes)]
    max_bytes: u64,
    /// Refuse content that has more files, folders and links than this
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_entries)]
    max_entries: u64,
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    let (output, path) = (context.output, args.output.clone());
    ensure!(path.as_os_str() != "-", "unpack writes a file or a folder, not standard output");
    ensure!(
        !(args.force && is_inside(&args.car, &path)),
        "replacing {path:?} would delete the CAR itself; choose another output"
    );
    let (root, unpacked) = interruptible(&path, move || unpack(&args, &output)).await?;
    if unpacked.plain_blocks > 0 {
        output.note(format!(
            "Entries that are not UnixFS: {}. Each was written as the bytes of its own block, \
             without any blocks that it links to.",
            unpacked.plain_blocks
        ));
    }
    let totals = unpacked.totals;
    output.result(&json!({ "cid": root, "entries": totals.entries, "size": totals.bytes }), root)
}

fn unpack(args: &Args, output: &Output) -> anyhow::Result<(Cid, Unpacked)> {
    let file = Object::open(input(&args.car, "stdin", output)?)?;
    let extractor = Extractor::new(&args.output, args.force)?;
    let (archive, root) = open_car(file, args.root, output)?;
    let limits = Limits::new(args.max_bytes, args.max_entries);
    match with_bar(output, "Writing", |bar| archive.unpack(root, extractor, limits, bar)) {
        Err(TransferError::Dag(error @ DagError::Expands { .. })) => {
            Err(anyhow!("{error}; if that is expected, raise --max-bytes or --max-entries"))
        }
        unpacked => Ok((root, unpacked?)),
    }
}

/// Runs `write`, which builds `output`. An interrupt removes what it has written and ends the process.
pub(super) async fn interruptible<T: Send + 'static>(
    output: &Path,
    write: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    tokio::select! {
        // The handler is installed by the first poll, so that must come before the work starts.
        biased;
        Ok(()) = tokio::signal::ctrl_c() => {
            Extractor::remove_unfinished(output);
            std::process::exit(130)
        }
        written = async { tokio::task::spawn_blocking(write).await } => written?,
    }
}

fn is_inside(path: &Path, folder: &Path) -> bool {
    matches!((path.canonicalize(), folder.canonicalize()), (Ok(path), Ok(folder)) if path.starts_with(&folder))
}
