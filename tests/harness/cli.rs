//! Runs the binary in a folder of its own, with nothing of the caller's environment.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    path::{Path, PathBuf},
    process::Stdio,
    sync::Arc,
};

use serde_json::Value;
use tempfile::TempDir;
use tokio::process::Command;

/// Clones share the working folder, which is also `HOME`.
#[derive(Clone)]
pub struct Cli {
    folder: Arc<TempDir>,
    variables: BTreeMap<&'static str, OsString>,
}

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Cli {
    /// With no cluster, wallet or provider.
    pub fn new() -> Self {
        Self { folder: Arc::new(TempDir::new().unwrap()), variables: BTreeMap::new() }
    }

    pub fn env(mut self, name: &'static str, value: impl Into<OsString>) -> Self {
        self.variables.insert(name, value.into());
        self
    }

    pub fn without_env(mut self, name: &str) -> Self {
        self.variables.remove(name);
        self
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A command that is killed when its handle is dropped.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_holdfast"));
        command.args(args).current_dir(self.folder.path()).stdin(Stdio::null()).kill_on_drop(true);
        command.env_clear().env("HOME", self.folder.path()).envs(&self.variables);
        command
    }

    pub async fn run(&self, args: &[&str]) -> Outcome {
        let output = self.command(args).output().await.unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Outcome {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Standard output, trimmed, of a run that must succeed.
    pub async fn ok(&self, args: &[&str]) -> String {
        let outcome = self.run(args).await;
        assert_eq!(outcome.code, Some(0), "holdfast {args:?} failed: {}", outcome.stderr);
        outcome.stdout.trim().to_owned()
    }

    /// The same with `--json`, parsed.
    pub async fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.ok(&[args, &["--json"]].concat()).await).unwrap()
    }

    /// Standard error of a run that must fail without a panic, and say `expected`.
    pub async fn fails(&self, args: &[&str], expected: &str) -> String {
        let outcome = self.run(args).await;
        assert!(
            matches!(outcome.code, Some(1 | 2)),
            "holdfast {args:?} did not fail cleanly: {outcome:?}"
        );
        assert!(outcome.stderr.contains(expected), "no {expected:?} in: {}", outcome.stderr);
        outcome.stderr
    }
}
