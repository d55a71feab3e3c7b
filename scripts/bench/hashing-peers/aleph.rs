//! Prints the CIDv1 that `aleph-cid` gives a file or a folder.

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use aleph_cid::folder_hash::hash_folder_root;
use aleph_cid::verify::Hasher;
use aleph_cid::{UploadFolderOptions, collect_folder_files};

fn main() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: aleph-peer PATH")?);
    let cid = if path.is_dir() {
        hash_folder_root(&collect_folder_files(&path, true)?, &UploadFolderOptions::default())?
    } else {
        let mut file = File::open(&path)?;
        let mut hasher = Hasher::for_ipfs_v1_raw_leaves();
        let mut chunk = vec![0; 256 << 10];
        loop {
            match file.read(&mut chunk)? {
                0 => break hasher.finalize(),
                len => hasher.update(&chunk[..len]),
            }
        }
    };
    println!("{}", cid.as_str());
    Ok(())
}
