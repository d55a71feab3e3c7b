//! A reader's home folder, with no wallet and no cluster.

use std::{
    collections::BTreeMap,
    fs,
    ops::Deref,
    path::{Path, PathBuf},
    process::{Command, Output},
};

use crate::harness::Cli;

pub const MIB: usize = 1 << 20;

pub struct Home(Cli);

impl Deref for Home {
    type Target = Cli;

    fn deref(&self) -> &Cli {
        &self.0
    }
}

impl Home {
    pub fn new() -> Self {
        let home = Self(Cli::new());
        fs::create_dir(home.path("downloads")).unwrap();
        home
    }

    pub fn configure(&self, text: impl AsRef<[u8]>) {
        self.write(".config/holdfast/config.toml", text);
    }

    /// `holdfast get` with these space-separated arguments, in the folder `downloads`.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.0.command(&["get"]).into_std();
        command.current_dir(self.path("downloads")).args(arguments.split_whitespace());
        command
    }

    /// Runs a `get` that must succeed.
    #[track_caller]
    pub fn get(&self, arguments: &str) -> Output {
        let output = self.command(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output
    }

    /// Runs a `get` that must fail, and gives its complaint.
    #[track_caller]
    pub fn fail(&self, arguments: &str) -> String {
        let output = self.command(arguments).output().unwrap();
        assert!(matches!(output.status.code(), Some(1 | 2)), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }

    pub fn downloaded(&self, name: &str) -> Vec<u8> {
        fs::read(self.path("downloads").join(name)).unwrap()
    }

    /// Every name in `downloads`, hidden ones too.
    pub fn downloads(&self) -> Vec<String> {
        let entries = fs::read_dir(self.path("downloads")).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

/// The content of each file under `root`, and the target of each symbolic link.
pub fn tree(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let (mut found, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let content = match fs::read_link(&path) {
                Ok(target) => format!("-> {target:?}").into_bytes(),
                Err(_) if path.is_dir() => {
                    folders.push(path.clone());
                    b"folder".to_vec()
                }
                Err(_) => fs::read(&path).unwrap(),
            };
            found.insert(path.strip_prefix(root).unwrap().to_owned(), content);
        }
    }
    found
}
