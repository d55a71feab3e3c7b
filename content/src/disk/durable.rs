//! Gets a finished tree onto the disk, so that a power cut cannot leave its name on missing bytes.

use std::fs::File;
use std::io;
use std::path::Path;

/// Syncs `root`, which has this many entries, and all below it. No symbolic link is followed.
pub(super) fn sync_tree(root: &Path, entries: u64) -> io::Result<()> {
    // Each sync waits for the disk. Past a few it is quicker to sync the whole file system, though
    // that waits for other programs' writes too.
    #[cfg(target_os = "linux")]
    if entries > 64 {
        return Ok(rustix::fs::syncfs(File::open(root)?)?);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = entries;
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        let found = path.symlink_metadata()?;
        if found.is_file() {
            File::options().write(true).open(path)?.sync_all()?;
        } else if found.is_dir() {
            sync_directory(&path);
            for entry in path.read_dir()? {
                pending.push(entry?.path());
            }
        }
    }
    Ok(())
}

/// Syncs the names in a directory, where the system and the directory's mode allow it.
pub(super) fn sync_directory(path: &Path) {
    _ = File::open(path).and_then(|directory| directory.sync_all());
}
