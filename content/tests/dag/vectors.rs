//! Root CIDs that other implementations computed; `../vectors/README.md` has their sources.

use std::fs::{self, File};
use std::path::Path;

use holdfast_content::{Options, Payload, Profile};
use serde_json::Value;
use shake::{ExtendableOutput, Shake128};

use crate::reading::{QUIET, bytes_of, check, snapshot, unpack};

fn content(node: &Value, index: &str) -> Vec<u8> {
    let text = |key| node[key].as_str().map(|text| text.replace("{i}", index));
    let number = |key| node[key].as_u64().map(|number| number as usize);
    if let Some(text) = text("text") {
        text.into()
    } else if let Some(digits) = text("hex") {
        hex::decode(digits).unwrap()
    } else if let Some(times) = number("repeat") {
        content(&node["of"], index).repeat(times)
    } else if let Some(parts) = node["concat"].as_array() {
        parts.iter().map(|part| content(part, index)).collect::<Vec<_>>().concat()
    } else if let Some(size) = number("random") {
        let mut bytes = vec![0; size];
        for (n, mebibyte) in bytes.chunks_mut(1 << 20).enumerate() {
            Shake128::digest_xof(format!("{}/{n}", text("seed").unwrap()), mebibyte);
        }
        bytes
    } else {
        vec![0; number("zeros").unwrap()]
    }
}

fn materialise(node: &Value, path: &Path, index: &str) {
    if let Some(entries) = node["dir"].as_object() {
        fs::create_dir(path).unwrap();
        entries.iter().for_each(|(name, child)| materialise(child, &path.join(name), index));
        for run in node["runs"].as_array().into_iter().flatten() {
            for number in 0..run["count"].as_u64().unwrap() {
                let digits =
                    format!("{number:0width$}", width = run["width"].as_u64().unwrap() as usize);
                let name = run["name"].as_str().unwrap().replace("{i}", &digits);
                materialise(&run["each"], &path.join(name), &digits);
            }
        }
    } else if let Some(target) = node["symlink"].as_str() {
        std::os::unix::fs::symlink(target, path).unwrap();
    } else if let Some(size) = node["zeros"].as_u64() {
        // Sparse, so that the two vectors of 1 GiB take no disk.
        File::create(path).unwrap().set_len(size).unwrap();
    } else {
        fs::write(path, content(node, index)).unwrap();
    }
}

/// Whether the temporary folder keeps names apart that differ only in case or Unicode form.
fn keeps_names_apart(folder: &Path) -> bool {
    ["a\u{e9}", "A\u{e9}", "ae\u{301}"]
        .iter()
        .all(|name| File::create_new(folder.join(name)).is_ok())
}

#[test]
fn every_vector_has_its_published_cid_under_each_profile_and_a_payload_that_passes_the_check() {
    let vectors: Vec<Value> = serde_json::from_str(include_str!("../vectors/unixfs.json")).unwrap();
    assert_eq!(vectors.len(), 54);
    for vector in vectors {
        let (folder, name) = (tempfile::tempdir().unwrap(), vector["name"].as_str().unwrap());
        if ["names-case-only", "names-nfc-and-nfd"].contains(&name)
            && !keeps_names_apart(folder.path())
        {
            eprintln!("{name} cannot be written to this file system");
            continue;
        }
        let input = folder.path().join("input");
        materialise(&vector["tree"], &input, "{i}");
        for (key, wrap, hidden) in
            [("expected", false, false), ("withHidden", false, true), ("wrapped", true, false)]
        {
            for (profile, expected) in vector[key].as_object().into_iter().flatten() {
                let options = Options::new(profile.parse().unwrap()).wrap(wrap).hidden(hidden);
                let payload = Payload::from_paths([&input], &options, QUIET).unwrap();
                let cid = payload.cid();
                let spelled =
                    if options.profile.is_v0() { cid.to_v0().unwrap() } else { cid.to_string() };
                assert_eq!(expected, &spelled, "{name}, {key}, {profile}");

                let car = bytes_of(&payload);
                check(cid, &car)
                    .unwrap_or_else(|error| panic!("{name}, {key}, {profile}: {error}"));
                if name == "shard-multi-level" && !wrap && options.profile == Profile::Storacha {
                    unpack(&car, &folder.path().join("output"), false).unwrap();
                    assert!(snapshot(&input) == snapshot(&folder.path().join("output")));
                }
            }
        }
    }
}
