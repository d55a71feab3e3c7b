//! The `holdfast` command. It parses and prints; the libraries decide.

mod commands;
#[cfg(feature = "localnet")]
mod embedded;
mod input;
mod layout;
mod output;
mod settings;

use std::process::ExitCode;

use clap::Parser;

use crate::{commands::Command, output::Output, settings::Settings};

/// Storage paid for on Solana, where the payment is locked to the content.
#[derive(Parser)]
#[command(name = "holdfast", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    settings: Settings,
    /// Print the result as JSON
    #[arg(long, global = true, help_heading = "Settings")]
    json: bool,
}

/// What every command is given.
pub struct Context {
    pub settings: Settings,
    pub output: Output,
}

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::parse();
    let context = Context { settings: cli.settings, output: Output::new(cli.json) };
    match cli.command.run(&context).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            context.output.note(format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
