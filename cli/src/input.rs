//! The flags that say what to hash or store.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use anyhow::{Context, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use holdfast_content::{
    Cid, Input, LeftOut, Object, ObjectCodec, Options, Payload, Profile, Progress, car::Archive,
    piece::PieceCid,
};

use crate::output::Output;

/// The flags of [`InputArgs`] that only make sense for UnixFS.
pub const UNIXFS_FLAGS: [&str; 3] = ["profile", "wrap", "hidden"];

#[derive(clap::Args)]
pub struct InputArgs {
    /// Files or folders; - is standard input. One is addressed as it is, several make a directory
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The UnixFS parameters: storacha gives the CIDs of ipfs-car, and unixfs-v0-2015 those of a
    /// default `ipfs add` [default: unixfs-v1-2025]
    #[arg(long, ignore_case = true, value_parser = profile_parser())]
    pub profile: Option<Profile>,
    /// Put a single path inside a directory, which keeps its name
    #[arg(long)]
    pub wrap: bool,
    /// Include files and folders whose names begin with a dot
    #[arg(long)]
    pub hidden: bool,
    /// Address one file's exact bytes as a single block, not as UnixFS
    #[arg(long, ignore_case = true, conflicts_with_all = UNIXFS_FLAGS)]
    codec: Option<Codec>,
    /// The name of standard input inside a directory
    #[arg(long, value_name = "NAME", default_value = "stdin")]
    stdin_name: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Codec {
    Raw,
    Json,
}

fn profile_parser() -> impl TypedValueParser<Value = Profile> {
    PossibleValuesParser::new(Profile::ALL.iter().map(|profile| profile.name()))
        .try_map(|name| name.parse::<Profile>())
}

impl InputArgs {
    pub fn payload(&self, output: &Output) -> anyhow::Result<Payload> {
        if let Some(codec) = self.codec() {
            let object = self.object("--codec", output)?;
            return Ok(with_bar(output, "Hashing", |bar| object.block_payload(codec, bar))?);
        }
        let profile = self.profile.unwrap_or_default();
        let options = Options::new(profile).wrap(self.wrap).hidden(self.hidden);
        let inputs = self.inputs(output)?;
        let payload =
            with_bar(output, "Hashing", |bar| Payload::from_paths(inputs, &options, bar))?;
        note_left_out(payload.left_out(), output);
        Ok(payload)
    }

    pub fn codec(&self) -> Option<ObjectCodec> {
        self.codec.map(|codec| match codec {
            Codec::Raw => ObjectCodec::Raw,
            Codec::Json => ObjectCodec::Json,
        })
    }

    /// The CID as other tools print it under the chosen profile.
    pub fn spell(&self, cid: &Cid) -> String {
        let v0 = cid.to_v0().filter(|_| self.profile.is_some_and(Profile::is_v0));
        v0.unwrap_or_else(|| cid.to_string())
    }

    /// The one file that `flag` needs.
    pub fn object(&self, flag: &str, output: &Output) -> anyhow::Result<Object> {
        let [path] = &self.paths[..] else {
            bail!("{flag} takes one file, and {} paths were given", self.paths.len());
        };
        ensure!(!path.is_dir(), "{flag} takes one file, and {path:?} is a directory");
        Ok(Object::open(input(path, &self.stdin_name, output)?)?)
    }

    pub fn inputs(&self, output: &Output) -> anyhow::Result<Vec<Input>> {
        let from_stdin = self.paths.iter().filter(|path| path.as_os_str() == "-").count();
        ensure!(from_stdin <= 1, "standard input can be given only once");
        let name = &self.stdin_name;
        ensure!(
            !matches!(name.as_str(), "" | "." | "..") && !name.contains(std::path::is_separator),
            "--stdin-name must be a plain file name, and {name:?} is not"
        );
        self.paths.iter().map(|path| input(path, name, output)).collect()
    }
}

#[derive(clap::Args)]
pub struct PayloadArgs {
    #[command(flatten)]
    input: InputArgs,
    /// PATH is a CAR: store the DAG in it, under the same root
    #[arg(long, conflicts_with_all = UNIXFS_FLAGS, conflicts_with_all = ["codec", "piece"])]
    car: bool,
    /// The root to take, if the CAR has several
    #[arg(long, requires = "car", value_name = "CID")]
    root: Option<Cid>,
    /// Store one file's bytes as they are, under their piece CID
    #[arg(long, alias = "piece-v2", conflicts_with_all = UNIXFS_FLAGS, conflicts_with = "codec")]
    piece: bool,
}

impl PayloadArgs {
    pub fn payload(&self, output: &Output) -> anyhow::Result<Payload> {
        // clap waives `requires` when a flag that conflicts with the required one is present.
        ensure!(self.car || self.root.is_none(), "--root chooses among the roots of a --car");
        if self.car {
            let (archive, root) = open_car(self.input.object("--car", output)?, self.root, output)?;
            Ok(archive.payload(root)?)
        } else if self.piece {
            let object = self.input.object("--piece", output)?;
            Ok(with_bar(output, "Hashing", |bar| object.piece_payload(bar))?)
        } else {
            self.input.payload(output)
        }
    }
}

/// Verifies a CAR, and settles which root is meant.
pub fn open_car(
    file: Object,
    root: Option<Cid>,
    output: &Output,
) -> anyhow::Result<(Archive, Cid)> {
    let archive = with_bar(output, "Verifying", |bar| Archive::open(file, bar))?;
    let root = root.map_or_else(|| archive.only_root(), Ok)?;
    Ok((archive, root))
}

/// A path, or for `-` a temporary copy of standard input, since content is read more than once.
pub fn input(path: &std::path::Path, stdin_name: &str, output: &Output) -> anyhow::Result<Input> {
    if path.as_os_str() != "-" {
        return Ok(path.into());
    }
    let stdin = io::stdin().lock();
    let spooled = if stdin.is_terminal() {
        output.note("Reading standard input; end it with Ctrl-D.");
        Input::spool(stdin_name, stdin)
    } else {
        let bar = output.progress("Reading", None);
        Input::spool(stdin_name, bar.wrap_read(stdin))
    };
    spooled.with_context(|| {
        let folder = std::env::temp_dir();
        format!("cannot copy standard input to {folder:?} (TMPDIR names another folder)")
    })
}

/// Does `work` under a progress bar.
pub fn with_bar<T>(output: &Output, label: &'static str, work: impl FnOnce(Progress) -> T) -> T {
    let bar = output.progress(label, Some(0));
    work(&|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    })
}

pub fn note_left_out(left_out: LeftOut, output: &Output) {
    let storacha = "the storacha profile has none";
    for (count, one, many, why) in [
        (
            left_out.dot_names,
            "dot file",
            "dot files",
            "--hidden includes names that begin with a dot",
        ),
        (left_out.symlinks, "symbolic link", "symbolic links", storacha),
        (left_out.empty_directories, "empty folder", "empty folders", storacha),
    ] {
        if count > 0 {
            output
                .note(format!("Left out {count} {}: {why}.", if count == 1 { one } else { many }));
        }
    }
}

/// A piece CID in Prova's spelling as the v1 piece CID that it means; any other CID as it is.
pub fn without_prova_spelling(cid: Cid) -> Cid {
    PieceCid::from_cid(&cid)
        .ok()
        .filter(|piece| piece.size.is_none())
        .map_or(cid, |piece| piece.v1())
}
