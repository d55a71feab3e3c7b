use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

use holdfast_content::limits::MAX_LONE_BLOCK_SIZE;
use holdfast_content::piece::Piece;
use holdfast_content::{
    Cid, Input, Object, ObjectCodec, Options, Payload, PayloadError, Profile, codec,
};

use crate::reading::{QUIET, bytes_of, check, object, payload_of};

fn hash(paths: &[&Path]) -> Result<Payload, PayloadError> {
    Payload::from_paths(paths, &Options::default(), QUIET)
}

#[test]
fn what_cannot_be_stored_stops_the_hash_with_its_path() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    ["a/same", "b/same", "c"].iter().for_each(|name| fs::create_dir_all(at(name)).unwrap());
    std::os::unix::net::UnixListener::bind(at("c/socket")).unwrap();
    let message = |paths: &[&Path]| hash(paths).unwrap_err().to_string();

    assert!(message(&[&at("c")]).contains("c/socket\" is a socket"));
    assert!(message(&[&at("a/same"), &at("b/same/")]).contains("two inputs are named \"same\""));
    assert!(message(&[&at("absent")]).ends_with("absent\""));
    // Some file systems refuse such a name themselves.
    if File::create(at("a").join(OsStr::from_bytes(b"caf\xe9"))).is_ok() {
        assert!(message(&[&at("a")]).contains("a/caf\\xE9\" is not UTF-8"));
    }
}

#[test]
fn a_file_that_changes_after_it_was_hashed_is_named() {
    let changes: [fn(&Path); 4] = [
        |path| fs::write(path, "HELLO").unwrap(),
        |path| fs::write(path, "hell").unwrap(),
        |path| fs::write(path, "hello!").unwrap(),
        |path| fs::remove_file(path).unwrap(),
    ];
    for change in changes {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("file");
        fs::write(&file, "hello").unwrap();
        File::open(&file).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
        let payload = hash(&[folder.path()]).unwrap();
        change(&file);
        assert!(
            matches!(payload.piece(QUIET), Err(PayloadError::Changed { path }) if path == file)
        );
    }
}

#[test]
fn several_paths_a_stream_and_listed_entries_give_the_cid_of_the_same_folder() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::create_dir_all(at("sub/.git")).unwrap();
    let files = [("z", "1"), ("sub/a", "2"), ("sub/.git/HEAD", "3"), ("sub/.git/index", "4")];
    files.iter().for_each(|(name, text)| fs::write(at(name), text).unwrap());
    let whole = hash(&[folder.path()]).unwrap();

    let inputs = [Input::spool("z", &b"1"[..]).unwrap(), at("sub/.git/..").into()];
    let listed = files.map(|(name, text)| (format!("top/{name}"), text.into()));
    let options = Options::default();
    for payload in [Payload::from_paths(inputs, &options, QUIET), payload_of(&listed, &options)] {
        let payload = payload.unwrap();
        assert_eq!(bytes_of(&payload), bytes_of(&whole));
        assert_eq!(payload.left_out().dot_names, 1);
    }
}

#[test]
fn listed_entries_must_describe_one_tree() {
    let refusal = |paths: &[&str]| {
        let files: Vec<_> = paths.iter().map(|path| (path.to_string(), Vec::new())).collect();
        payload_of(&files, &Options::default()).unwrap_err()
    };
    assert!(matches!(refusal(&[]), PayloadError::NoInput));
    assert!(matches!(refusal(&["a/../b"]), PayloadError::InvalidPath { .. }));
    assert!(matches!(refusal(&["a/b", "a/b"]), PayloadError::SameName { .. }));
    assert!(matches!(refusal(&["a", "a/b"]), PayloadError::SameName { .. }));
}

#[test]
fn a_tree_two_thousand_deep_needs_no_stack() {
    let files = [(format!("{}f", "d/".repeat(2000)), b"x".to_vec())];
    let build = move || payload_of(&files, &Options::new(Profile::V0_2015));
    let payload = std::thread::Builder::new()
        .stack_size(128 << 10)
        .spawn(build)
        .unwrap()
        .join()
        .unwrap()
        .unwrap();
    assert_eq!(check(payload.cid(), &bytes_of(&payload)).unwrap().len(), 2001);
}

#[test]
fn a_whole_object_is_its_exact_bytes_even_past_the_size_of_a_linked_block() {
    // Two-byte characters at an odd offset straddle every window of the reader.
    let json = format!("{{\"a\" :\r\n  \"{}\" }}\n", "é".repeat(2 << 20)).into_bytes();
    for (codec, code) in [(ObjectCodec::Raw, codec::RAW), (ObjectCodec::Json, codec::JSON)] {
        let payload = object(&json).block_payload(codec, QUIET).unwrap();
        assert_eq!(payload.cid(), Cid::of(code, &json));
        assert_eq!(check(payload.cid(), &bytes_of(&payload)).unwrap()[0].length, json.len() as u64);
    }
    let piece = object(&json).piece_payload(QUIET).unwrap();
    assert_eq!((piece.cid(), bytes_of(&piece)), (Piece::of(&json).v2(), json));
    let too_large =
        Object::new(vec![b""], MAX_LONE_BLOCK_SIZE + 1).block_payload(ObjectCodec::Raw, QUIET);
    assert!(matches!(too_large, Err(PayloadError::ObjectTooLarge { .. })));
}

#[test]
fn json_that_does_not_parse_is_refused_with_the_place() {
    for (bytes, reason) in [
        (&b""[..], "EOF"),
        (b"{\n\"a\": 1,}", "line 2"),
        (b"{} {}", "trailing"),
        (b"\"caf\xe9\"", "byte 4 is not UTF-8"),
        (b"\xef\xbb\xbf{}", "byte order mark"),
    ] {
        let error = object(bytes).cid(ObjectCodec::Json, QUIET).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn saving_overwrites_other_bytes_only_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.car");
    let [one, two] =
        [b"1", b"2"].map(|bytes| object(bytes).block_payload(ObjectCodec::Raw, QUIET).unwrap());
    File::create(&path).unwrap();
    one.save(&path, false, QUIET).unwrap();
    one.save(&path, false, QUIET).unwrap();
    assert!(two.save(&path, false, QUIET).is_err());
    assert!(two.save(folder.path(), true, QUIET).is_err());
    assert_eq!(fs::read(&path).unwrap(), bytes_of(&one));
    two.save(&path, true, QUIET).unwrap();
    assert_eq!(fs::read(&path).unwrap(), bytes_of(&two));
}
