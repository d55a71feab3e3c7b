//! The folder of `holdfast dev`. It is cleared at each start, so nothing in it is touched unless
//! an earlier `dev` has left its mark there.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use anyhow::{Context, bail, ensure};
use holdfast_client::{keys, solana::Keypair};

const MARK: &str = "dev.lock";
const ENV: &str = "env";
const WALLET: &str = "wallet.json";
const AUTHORITY: &str = "provider.json";
const NODE: &str = "node";

pub type Variables = Vec<(&'static str, String)>;

pub struct DevFolder {
    path: PathBuf,
    _lock: File,
}

impl DevFolder {
    pub fn claim(path: &Path) -> anyhow::Result<Self> {
        let unusable = || format!("cannot use the folder {}", path.display());
        fs::create_dir_all(path).with_context(unusable)?;
        let path = fs::canonicalize(path).with_context(unusable)?;
        ensure!(path.to_str().is_some(), "the folder's path must be UTF-8");
        let ours = [ENV, WALLET, AUTHORITY, NODE].map(|name| path.join(name));
        if let Some(foreign) = ours.iter().find(|entry| entry.exists() && !path.join(MARK).exists())
        {
            bail!(
                "{} was not made by `holdfast dev`, which would replace it; choose another --dir",
                foreign.display()
            );
        }
        let lock = File::create(path.join(MARK)).with_context(unusable)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("`holdfast dev` is already running in {}", path.display())
            }
            locked => locked.with_context(unusable)?,
        }
        for entry in ours {
            match if entry.is_dir() { fs::remove_dir_all(&entry) } else { fs::remove_file(&entry) }
            {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                removed => removed.with_context(unusable)?,
            }
        }
        Ok(Self { path, _lock: lock })
    }

    pub fn node(&self) -> PathBuf {
        self.path.join(NODE)
    }

    /// Returns the key file's path.
    pub fn save_wallet(&self, wallet: &Keypair) -> anyhow::Result<String> {
        let path = self.path.join(WALLET);
        keys::write_new(&path, wallet)?;
        Ok(path.display().to_string())
    }

    pub fn save_authority(&self, authority: &Keypair) -> anyhow::Result<()> {
        Ok(keys::write_new(&self.path.join(AUTHORITY), authority)?)
    }

    /// Scripts wait for this file, so it appears whole. Returns its path.
    pub fn write_env(&self, variables: &Variables) -> anyhow::Result<String> {
        let (draft, path) = (self.path.join("env.new"), self.path.join(ENV));
        fs::write(&draft, exports(variables))?;
        fs::rename(draft, &path)?;
        Ok(path.display().to_string())
    }
}

impl Drop for DevFolder {
    fn drop(&mut self) {
        // It names a chain that is gone. If it stays, the next start removes it.
        let _ = fs::remove_file(self.path.join(ENV));
    }
}

pub fn exports(variables: &Variables) -> String {
    variables.iter().map(|(name, value)| format!("export {name}={}\n", quoted(value))).collect()
}

/// `text` as one word of a POSIX shell.
pub fn quoted(text: &str) -> String {
    match text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/:._-".contains(&byte)) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
