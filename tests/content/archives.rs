//! `pack` and `unpack`.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use super::piped;
use crate::harness::{Cli, eventually, random_bytes};

#[tokio::test]
async fn what_pack_writes_unpack_restores_through_files_and_through_pipes() {
    let (cli, bytes) = (Cli::new(), random_bytes(1, 2_500_000));
    cli.write("input/sub/large", &bytes);
    std::os::unix::fs::symlink("sub/large", cli.path("input/link")).unwrap();
    let cid = cli.ok(&["pack", "input", "-o", "x.car"]).await;
    assert_eq!(cli.ok(&["hash", "input"]).await, cid);
    cli.ok(&["verify", &cid, "x.car", "--car"]).await;

    let car = piped(&cli, &["pack", "input", "-o", "-"], b"").await;
    assert!(car == fs::read(cli.path("x.car")).unwrap());
    piped(&cli, &["unpack", "-", "-o", "from/pipe"], &car).await;
    let unpacked = cli.json(&["unpack", "x.car", "-o", "from/file"]).await;
    assert_eq!(unpacked, serde_json::json!({ "cid": cid, "entries": 4, "size": bytes.len() }));
    for output in ["from/pipe", "from/file"] {
        assert!(fs::read(cli.path(output).join("link")).unwrap() == bytes);
        assert_eq!(cli.ok(&["hash", output]).await, cid);
    }
}

#[tokio::test]
async fn nothing_is_overwritten_without_force_and_never_the_car_itself() {
    let cli = Cli::new();
    cli.write("new", "new");
    let mine = cli.write("mine", "mine");
    cli.ok(&["pack", "new", "-o", "cars/x.car"]).await;
    cli.fails(&["pack", "new", "-o", "mine"], "--force").await;
    cli.fails(&["unpack", "cars/x.car", "-o", "mine"], "--force").await;
    cli.fails(&["unpack", "cars/x.car", "-o", "cars", "--force"], "delete the CAR").await;
    assert_eq!(fs::read(&mine).unwrap(), b"mine");
    cli.ok(&["unpack", "cars/x.car", "-o", "mine", "--force"]).await;
    assert_eq!(fs::read(&mine).unwrap(), b"new");
}

#[tokio::test]
async fn pack_fills_an_empty_file_but_does_not_replace_a_link_to_one() {
    let cli = Cli::new();
    cli.write("input", "text");
    std::os::unix::fs::symlink(cli.write("empty", ""), cli.path("link")).unwrap();
    cli.fails(&["pack", "input", "-o", "link"], "--force").await;
    assert!(cli.path("link").is_symlink());
    let cid = cli.ok(&["pack", "input", "-o", "empty"]).await;
    cli.ok(&["verify", &cid, "link", "--car"]).await;
}

#[tokio::test]
async fn a_damaged_or_oversized_car_leaves_nothing() {
    let cli = Cli::new();
    cli.write("input/a", "some bytes");
    cli.ok(&["pack", "input", "-o", "x.car"]).await;
    let car = fs::read(cli.path("x.car")).unwrap();
    cli.write("cut.car", &car[..car.len() - 1]);
    cli.write("changed.car", [&car[..car.len() - 1], b"!"].concat());
    for (args, cause) in [
        (&["cut.car"][..], "cut short"),
        (&["changed.car"], "do not hash to"),
        (&["input/a"], "not a CAR"),
        (&["x.car", "--max-bytes", "9"], "limit of 9 bytes"),
        (&["x.car", "--max-entries", "1"], "raise --max-bytes or --max-entries"),
    ] {
        cli.fails(&[&["unpack", "-o", "parent/out"], args].concat(), cause).await;
        assert_eq!(fs::read_dir(cli.path("parent")).unwrap().count(), 0);
    }
}

#[tokio::test]
async fn an_interrupted_unpack_removes_its_work() {
    let cli = Cli::new();
    // A sparse CAR that is nearly all padding keeps the command reading until it is stopped.
    cli.write("a", "a");
    cli.ok(&["pack", "a", "-o", "x.car"]).await;
    fs::File::options().write(true).open(cli.path("x.car")).unwrap().set_len(1 << 36).unwrap();
    let mut child = cli.command(&["unpack", "x.car", "-o", "parent/out"]).spawn().unwrap();
    let entries = || fs::read_dir(cli.path("parent")).map_or(0, Iterator::count);
    eventually("the work has begun", async || entries() == 1).await;
    kill_process(Pid::from_raw(child.id().unwrap() as i32).unwrap(), Signal::INT).unwrap();
    assert_eq!((child.wait().await.unwrap().code(), entries()), (Some(130), 0));
}
