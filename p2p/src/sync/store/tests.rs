use std::ops::Range;

use super::*;
use crate::sync::vectors::{document, set};

fn commit(store: &Store, numbers: Range<usize>) {
    let mut staging = store.stage();
    for number in numbers.clone() {
        staging.push(&document(number).cid(), format!("doc-{number}").as_bytes()).unwrap();
    }
    store.commit(staging, &Vec::from_iter(numbers.map(|n| document(n).into()))).unwrap();
}

fn assert_holds(folder: &Path, size: usize) -> Store {
    let (store, tree) = Store::open(folder).unwrap();
    assert_eq!(tree.root(), set(size).root());
    for number in 0..size {
        assert_eq!(store.block(&document(number).cid()).unwrap().unwrap(), format!("doc-{number}"));
    }
    assert!(!store.has(&document(size).cid()));
    store
}

/// A set of three documents in two commits, and the journal's length after the first.
fn two_commits() -> (tempfile::TempDir, usize) {
    let folder = tempfile::tempdir().unwrap();
    let (store, _) = Store::open(folder.path()).unwrap();
    commit(&store, 0..1);
    let first = fs::read(folder.path().join("journal")).unwrap().len();
    commit(&store, 1..3);
    (folder, first)
}

fn change_byte(path: PathBuf, offset: usize) {
    let mut bytes = fs::read(&path).unwrap();
    bytes[offset] ^= 2;
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_commit_cut_off_at_any_byte_is_undone_whole_and_can_be_made_again() {
    let (folder, first) = two_commits();
    let path = folder.path().join("journal");
    let whole = fs::read(&path).unwrap();
    for length in first..whole.len() {
        fs::write(&path, &whole[..length]).unwrap();
        drop(assert_holds(folder.path(), 1));
    }
    commit(&assert_holds(folder.path(), 1), 1..4);
    assert_holds(folder.path(), 4);
}

#[test]
fn damage_before_the_last_commit_is_reported_and_nothing_is_cut() {
    for offset in [0, 17, 21, 30, 50] {
        let (folder, _) = two_commits();
        let path = folder.path().join("journal");
        change_byte(path.clone(), offset);
        let damaged = fs::read(&path).unwrap();
        assert!(matches!(Store::open(folder.path()), Err(StoreError::Damaged { .. })));
        assert_eq!(fs::read(&path).unwrap(), damaged);
    }
}

#[test]
fn a_damaged_block_is_never_given_out() {
    let (folder, _) = two_commits();
    change_byte(folder.path().join("blocks"), 0);
    let (store, _) = Store::open(folder.path()).unwrap();
    assert!(matches!(store.block(&document(0).cid()), Err(StoreError::Damaged { .. })));
}

#[test]
fn a_newer_format_is_refused() {
    let (folder, _) = two_commits();
    change_byte(folder.path().join("journal"), 12);
    assert!(matches!(Store::open(folder.path()), Err(StoreError::Version { version: 3, .. })));
}

#[test]
fn a_folder_opens_once_at_a_time() {
    let (folder, _) = two_commits();
    let _open = assert_holds(folder.path(), 3);
    assert!(matches!(Store::open(folder.path()), Err(StoreError::InUse(_))));
}

#[test]
fn blocks_of_the_largest_size_are_staged_on_disk_and_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let (store, _) = Store::open(folder.path()).unwrap();
    let blocks = [1, 2, 3].map(|byte| vec![byte; MAX_BLOCK_SIZE]);
    let mut staging = store.stage();
    blocks.iter().for_each(|block| staging.push(&Cid::of(0x55, block), block).unwrap());
    store.commit(staging, &[]).unwrap();
    for block in blocks {
        assert_eq!(store.block(&Cid::of(0x55, &block)).unwrap().unwrap(), block);
    }
}
