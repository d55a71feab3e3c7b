use holdfast_content::limits::MAX_LONE_BLOCK_SIZE;
use serde_json::json;

use crate::{
    Context,
    input::{InputArgs, UNIXFS_FLAGS, with_bar},
    output::Output,
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("of_piece")
    .args(["piece", "piece_v2", "prova"])
    .multiple(true)
    .conflicts_with_all(UNIXFS_FLAGS)
    .conflicts_with("codec"))]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Print the v1 piece CID (CommP) of one file's bytes
    #[arg(long)]
    piece: bool,
    /// Print the v2 piece CID, which holds the size too
    #[arg(long, conflicts_with_all = ["piece", "prova"])]
    piece_v2: bool,
    /// Print the v1 piece CID as Prova spells it
    #[arg(long)]
    prova: bool,
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    let output = &context.output;
    if args.piece || args.piece_v2 || args.prova {
        return hash_piece(&args, output);
    }
    if let Some(codec) = args.input.codec() {
        let object = args.input.object("--codec", output)?;
        let cid = with_bar(output, "Hashing", |bar| object.cid(codec, bar))?;
        if object.size() > MAX_LONE_BLOCK_SIZE {
            output.note("This is over 256 MiB, so it cannot be stored as one block.");
        }
        return output.result(&json!({ "cid": cid, "canonical": cid }), cid);
    }
    let payload = args.input.payload(output)?;
    let spelled = args.input.spell(&payload.cid());
    output.result(&json!({ "cid": spelled, "canonical": payload.cid() }), &spelled)
}

fn hash_piece(args: &Args, output: &Output) -> anyhow::Result<()> {
    let object = args.input.object("a piece CID", output)?;
    let piece = with_bar(output, "Hashing", |bar| object.piece(bar))?;
    let cid = match (args.piece_v2, args.prova) {
        (true, _) => piece.v2(),
        (_, true) => piece.prova(),
        _ => piece.v1(),
    };
    let value =
        json!({ "cid": cid, "piece": piece.v1(), "piece_v2": piece.v2(), "size": piece.size });
    output.result(&value, cid)
}
