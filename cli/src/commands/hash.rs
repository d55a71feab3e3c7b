use crate::Context;

#[derive(clap::Args)]
pub struct Args {}

pub async fn run(_: Args, _: &Context) -> anyhow::Result<()> {
    anyhow::bail!("this command is not built yet")
}
