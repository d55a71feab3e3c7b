//! The cases of ipfs/gateway-conformance (commit 22c76440) for path and trustless gateways, restated
//! on its fixtures. Each function bears the name of the suite's test that it covers.
//! docs/gateway.md lists what is not met.

mod cars;
mod codecs;
mod unixfs;

use std::{collections::HashMap, env, fs, path::PathBuf, sync::Arc};

use bytes::Bytes;
use holdfast_content::{Cid, links};
use serde_json::Value;

use super::{answer::Reader, stranger::Content};
use crate::harness::Stack;

const IMMUTABLE: &str = "public, max-age=29030400, immutable";
const GENERATED: &str = "public, max-age=604800, stale-while-revalidate=2678400";
const UNKNOWN: &str = "QmYzfKSE55XCjD1MW128RfciAf2DViABhEiXfgVFMabSjN";

struct Suite {
    stack: Stack,
    node: Reader,
}

/// What a fixture holds, by its own index and not by our path resolution.
struct Fixture {
    content: Arc<Content>,
    paths: HashMap<String, Cid>,
}

impl Suite {
    async fn start() -> Self {
        let stack = Stack::start().await;
        Self { node: Reader::of(stack.node_url()), stack }
    }

    async fn store(&self, name: &str) -> Fixture {
        let folder = PathBuf::from(env::var_os("HOLDFAST_FIXTURES").expect("HOLDFAST_FIXTURES"));
        let file = folder.join(format!("{name}.car"));
        self.stack.ok(&["put", "--car", file.to_str().unwrap(), "--days", "1", "--yes"]).await;
        let index = fs::read(folder.join("index.json")).unwrap();
        let index: Vec<Value> = serde_json::from_slice(&index).unwrap();
        let entry = index.iter().find(|entry| entry["file"] == format!("{name}.car")).unwrap();
        let path_and_cid = |it: &Value| {
            (it["path"].as_str().unwrap().into(), it["cid"].as_str().unwrap().parse().unwrap())
        };
        let paths = entry["unixfs"].as_array().into_iter().flatten().map(path_and_cid).collect();
        Fixture { content: Content::from_car(fs::read(file).unwrap()), paths }
    }

    /// Asks for all of `data`, for one range of it, and for two.
    async fn check_ranges(&self, path: &str, accept: &str, media_type: &str, data: &[u8]) {
        let accept = ("accept", accept);
        self.node.get(path, &[accept]).await.is(200).has("content-type", media_type).holds(data);
        for range in ["bytes=7-9", "bytes=7-9,1-3"] {
            let part = self.node.get(path, &[accept, ("range", range)]).await;
            part.is(206).has("content-type", media_type).holds(&data[7..10]);
            part.has("content-range", format!("bytes 7-9/{}", data.len()));
        }
    }
}

impl Fixture {
    fn root(&self) -> Cid {
        self.content.cid
    }

    fn cid(&self, path: &str) -> Cid {
        self.paths[path]
    }

    fn block(&self, cid: Cid) -> Bytes {
        self.content.blocks[&cid].clone()
    }

    fn children(&self, cid: Cid) -> Vec<Cid> {
        links(&cid, &self.block(cid)).unwrap().iter().map(|link| link.cid).collect()
    }

    /// The block and all under it, depth first.
    fn all(&self, cid: Cid) -> Vec<Cid> {
        let below = self.children(cid).into_iter().flat_map(|child| self.all(child));
        [cid].into_iter().chain(below).collect()
    }
}
