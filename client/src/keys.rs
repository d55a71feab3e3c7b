//! Key files: the JSON array that `solana-keygen` writes, or base58 as wallets export it.

use std::{
    fs::{File, OpenOptions},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use crate::solana::Keypair;

/// Far more than any key file, so that a wrong path to a huge file fails at once.
const MAX_FILE_BYTES: u64 = 16 * 1024;

/// Why a key file cannot be used. No variant holds any of the file's content.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum KeyError {
    #[error("there is no key file at {}; check the path, or make a key with `solana-keygen new`", .0.display())]
    Missing(PathBuf),
    #[error(
        "the path given for the key file is itself a secret key; save it in a file and give that file's path"
    )]
    SecretAsPath,
    #[error("cannot use the key file {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is not a key file: {problem}", path.display())]
    Malformed { path: PathBuf, problem: &'static str },
}

/// Reads the key in the file at `path`.
pub fn read(path: &Path) -> Result<Keypair, KeyError> {
    if path.to_str().is_some_and(|text| parse(text).is_ok()) {
        return Err(KeyError::SecretAsPath);
    }
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)).map_err(
        |cause| match cause.kind() {
            io::ErrorKind::NotFound => KeyError::Missing(path.into()),
            _ => KeyError::Io { path: path.into(), cause },
        },
    )?;
    holdfast_content::text::decode(&bytes)
        .map_err(|_| "it is not UTF-8 or UTF-16 text")
        .and_then(|text| parse(&text))
        .map_err(|problem| KeyError::Malformed { path: path.into(), problem })
}

/// Writes `keypair` to a new file that only its owner can read. Never overwrites.
pub fn write_new(path: &Path, keypair: &Keypair) -> Result<(), KeyError> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let write = || -> io::Result<()> {
        let mut file = options.open(path)?;
        file.write_all(&serde_json::to_vec(keypair.to_bytes().as_slice())?)?;
        file.sync_all()
    };
    write().map_err(|cause| KeyError::Io { path: path.into(), cause })
}

fn parse(text: &str) -> Result<Keypair, &'static str> {
    const EXPECTED: &str = "it should hold a JSON array of 64 numbers, or a base58 secret key";
    let text = text.trim().trim_matches('"');
    let bytes = if text.starts_with('[') {
        serde_json::from_str::<Vec<u8>>(text).map_err(|_| EXPECTED)?
    } else {
        bs58::decode(text).into_vec().map_err(|_| EXPECTED)?
    };
    match bytes.len() {
        64 => Keypair::try_from(bytes.as_slice())
            .map_err(|_| "its public half does not match its secret half; export the key again"),
        32 => Err("it holds 32 bytes, as an address does; a secret key has 64"),
        _ => Err(EXPECTED),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solana::Signer;

    fn read_bytes(bytes: &[u8]) -> Result<Keypair, KeyError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read(file.path())
    }

    #[test]
    fn a_key_is_read_however_it_was_saved() {
        let key = Keypair::new();
        for text in [format!("{:?}", key.to_bytes()), key.to_base58_string()] {
            let marked = format!("\u{feff}\r\n {text} \r\n");
            let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            for bytes in [text.as_bytes(), marked.as_bytes(), &utf16] {
                assert_eq!(read_bytes(bytes).unwrap().pubkey(), key.pubkey());
            }
        }
    }

    #[test]
    fn an_address_or_a_damaged_key_is_refused_by_name() {
        let key = Keypair::new();
        let address = read_bytes(key.pubkey().to_string().as_bytes()).unwrap_err();
        assert!(address.to_string().contains("as an address does"));
        let mut bytes = key.to_bytes();
        bytes[0] ^= 1;
        let damaged = read_bytes(format!("{bytes:?}").as_bytes()).unwrap_err();
        assert!(damaged.to_string().contains("does not match"));
    }

    #[test]
    fn a_secret_given_as_the_path_is_not_echoed() {
        let secret = Keypair::new().to_base58_string();
        assert!(!read(Path::new(&secret)).unwrap_err().to_string().contains(&secret));
    }

    #[test]
    fn writing_never_replaces_a_key() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("key.json"), Keypair::new());
        write_new(&path, &key).unwrap();
        write_new(&path, &Keypair::new()).unwrap_err();
        assert_eq!(read(&path).unwrap().pubkey(), key.pubkey());
    }
}
