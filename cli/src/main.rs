//! The `holdfast` command. It parses and prints; the libraries decide.

mod advice;
mod commands;
mod destination;
#[cfg(feature = "localnet")]
mod embedded;
mod input;
mod layout;
mod money;
mod output;
mod passphrase;
mod secrets;
mod service;
mod settings;
mod sources;
mod state;
mod stdin;

use std::{env, ffi::OsString, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser, error::ErrorKind};

use crate::{commands::Command, output::Output, settings::Settings};

/// A node's small requests spend an eighth of their time in the system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
    let cli = match parse(env::args_os().collect()) {
        Ok(cli) => cli,
        Err(error) => return refuse(error),
    };
    let context = Context { settings: cli.settings, output: Output::new(cli.json) };
    match cli.command.run(&context).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            context.output.note(format!("error: {}", advice::explain(&error)));
            ExitCode::FAILURE
        }
    }
}

fn parse(arguments: Vec<OsString>) -> Result<Cli, clap::Error> {
    let mut command = with_plain_variables(Cli::command());
    if secrets::is_spread_over(&arguments) {
        let problem = "the arguments may be a seed phrase or a secret key, so they are not shown; \
                       give a key file's path with --keypair";
        return Err(command.error(ErrorKind::InvalidValue, problem));
    }
    let matches = command.try_get_matches_from(arguments)?;
    let mut cli = Cli::from_arg_matches(&matches)?;
    cli.settings.note_sources(&matches);
    Ok(cli)
}

/// A blank variable, as CI makes of a missing secret, is unset; and help shows no variable's value.
fn with_plain_variables(command: clap::Command) -> clap::Command {
    let is_blank = |name| env::var(name).is_ok_and(|value| value.trim().is_empty());
    let plain = |arg: clap::Arg| match arg.get_env().map(ToOwned::to_owned) {
        Some(name) if is_blank(name.clone()) => arg.env(None),
        Some(_) => arg.hide_env_values(true),
        None => arg,
    };
    command.mut_args(plain).mut_subcommands(with_plain_variables)
}

/// clap quotes the value that it refuses.
fn refuse(error: clap::Error) -> ExitCode {
    let text = error.render().to_string();
    if !error.use_stderr() || output::for_stderr(&text) == text {
        error.exit();
    }
    Output::new(false).note(text.trim_end());
    ExitCode::from(2)
}
