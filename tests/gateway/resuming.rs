//! An interrupted `get` goes on where it stopped, without the cache's help.

use std::{
    collections::HashSet,
    fs,
    path::PathBuf,
    thread::sleep,
    time::{Duration, Instant},
};

use holdfast_content::{Cid, Options, codec};

use super::{
    home::{Home, MIB, tree},
    stranger::{Content, Manner, Stranger},
};
use crate::harness::random_bytes;

/// The files of the unfinished output, and their sizes.
fn unfinished(home: &Home) -> Vec<(PathBuf, usize)> {
    let work = home.downloads().into_iter().find(|name| name.ends_with(".new"));
    let work = work.map(|name| home.path("downloads").join(name).join("partial"));
    let files = work.iter().flat_map(fs::read_dir).flatten().flatten();
    files.map(|file| (file.path(), file.metadata().unwrap().len() as usize)).collect()
}

#[test]
fn a_killed_get_fetches_only_what_it_had_not_written_or_finds_damaged() {
    for (profile, block_size) in [("unixfs-v1-2025", MIB), ("unixfs-v0-2015", MIB / 4)] {
        let home = Home::new();
        // The first run must still be waiting when the second starts.
        home.configure("timeout_seconds = 3600");
        home.write("folder/a", random_bytes(1, 1000));
        home.write("folder/b", random_bytes(2, 5 * MIB));
        home.write("folder/c", random_bytes(3, 35 * MIB));
        let options = Options::new(profile.parse().unwrap());
        let content = Content::with(&home.path("folder"), &options);
        let stalls_late = Manner::Honest.until(36 * MIB / block_size, Manner::Stalled);
        let gateway = Stranger::start(&content, stalls_late);
        let get = format!("{} -o out --no-cache --from {}", content.cid, gateway.url);

        let mut first = home.command(&get).spawn().unwrap();
        let deadline = Instant::now() + Duration::from_secs(120);
        let written = || unfinished(&home).iter().map(|(_, size)| size).sum::<usize>();
        while written() < 16 * MIB && Instant::now() < deadline {
            sleep(Duration::from_millis(20));
        }
        let second = home.fail(&get);
        first.kill().unwrap();
        first.wait().unwrap();
        assert!(second.contains("another fetch is writing"), "{second}");
        assert!(!home.path("downloads/out").exists());

        let missing = 40 * MIB + 1000 - written();
        let (small, _) = unfinished(&home).into_iter().find(|(_, size)| *size == 1000).unwrap();
        fs::write(small, [0; 1000]).unwrap();
        gateway.turn(Manner::Honest);
        home.get(&get);
        assert!(tree(&home.path("downloads/out")) == tree(&home.path("folder")));
        let asked: HashSet<_> = gateway.asked().into_iter().collect();
        let fetched: usize = asked.iter().map(|(cid, _)| content.blocks[cid].len()).sum();
        assert!(fetched <= missing + 3 * MIB, "{fetched} for {missing}");
        assert_eq!(home.downloads(), ["out"]);
    }
}

#[test]
fn a_link_planted_as_the_working_folder_is_not_followed() {
    let home = Home::new();
    let content = Content::of(&home.write("file", "text"));
    let gateway = Stranger::start(&content, Manner::Honest);
    let precious = home.write("elsewhere/lock", "precious");
    let name = format!(".holdfast-{}", hex::encode(&Cid::of(codec::RAW, b"out").digest()[..6]));
    std::os::unix::fs::symlink(home.path("elsewhere"), home.path("downloads").join(name)).unwrap();
    let complaint = home.fail(&format!("{} -o out --from {}", content.cid, gateway.url));
    assert!(complaint.contains("someone else's"), "{complaint}");
    assert_eq!(fs::read(precious).unwrap(), b"precious");
}

#[test]
fn a_piece_goes_on_from_its_last_byte() {
    let home = Home::new();
    let content = Content::of(&home.write("file", random_bytes(4, 24 * MIB)));
    let breaks = Manner::Truncating.until(1, Manner::Missing);
    let gateway = Stranger::start(&content, breaks);
    let get = format!("{} -o out --from {}", content.piece().v2(), gateway.url);
    home.fail(&get);
    assert!(!home.path("downloads/out").exists());

    gateway.turn(Manner::Honest);
    home.get(&get);
    assert!(home.downloaded("out") == content.payload);
    assert!(matches!(gateway.asked()[..], [(_, from)] if from > 8 * MIB));
    assert_eq!(home.downloads(), ["out"]);
}
