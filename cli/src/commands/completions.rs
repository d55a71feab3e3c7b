use clap::CommandFactory;
use clap_complete::Shell;

use crate::{Cli, Context};

#[derive(clap::Args)]
pub struct Args {
    shell: Shell,
}

pub async fn run(args: Args, context: &Context) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "holdfast", &mut script);
    let script = String::from_utf8(script)?;
    context.output.result(&script, script.trim_end())
}
