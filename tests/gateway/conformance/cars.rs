//! trustless_gateway_car_test.go, trustless_gateway_raw_test.go and path_gateway_raw_test.go.

use holdfast_content::Cid;

use super::{Fixture, IMMUTABLE, Suite};

const RAW: &str = "application/vnd.ipld.raw";
const CAR: &str = "application/vnd.ipld.car";

#[tokio::test]
#[ignore = "needs HOLDFAST_FIXTURES"]
async fn cars_and_blocks_conform_needs_fixtures() {
    let suite = Suite::start().await;
    let two = suite.store("subdir-with-two-single-block-files").await;
    let mixed = suite.store("subdir-with-mixed-block-files").await;
    let hamt = suite.store("single-layer-hamt-with-multi-block-files").await;
    let cbor = suite.store("dir-with-dag-cbor-with-links").await;
    let raw = suite.store("gateway-raw-block").await;
    trustless_car_pathing(&suite, &two, &hamt, &cbor).await;
    trustless_car_dag_scope(&suite, &two, &mixed, &hamt, &cbor).await;
    trustless_car_entity_bytes(&suite, &mixed, &hamt).await;
    trustless_car_order_and_duplicates(&suite, &suite.store("dir-with-duplicate-files").await)
        .await;
    trustless_car_format_precedence(&suite, &raw).await;
    gateway_block_and_trustless_raw(&suite, &raw).await;
}

/// Asks once with `format` and once with `Accept`.
async fn check_car(suite: &Suite, path: String, query: &str, blocks: &[Cid]) {
    for (format, accept) in [("format=car", "*/*"), ("", CAR)] {
        let car = suite.node.get(format!("{path}?{query}&{format}"), &[("accept", accept)]).await;
        car.is(200).mentions("content-type", CAR).mentions("etag", "\"");
        car.has("x-content-type-options", "nosniff").has("accept-ranges", "none");
        car.mentions("content-disposition", "attachment; filename=\"");
        car.mentions("content-disposition", ".car\"");
        assert_eq!(car.blocks(), blocks, "{path}?{query}");
    }
}

/// The shards from `shard` down to the one that spells `name`, found by search and not by hash.
fn shards_to(hamt: &Fixture, shard: Cid, name: &str) -> Option<Vec<Cid>> {
    let is_name =
        |field: &[u8]| field[..2] == [0x12, name.len() as u8 + 2] && field[4..] == *name.as_bytes();
    if hamt.block(shard).windows(name.len() + 4).any(is_name) {
        return Some(vec![shard]);
    }
    let mut below = hamt.children(shard).into_iter().filter(|&cid| cid != hamt.cid("1.txt"));
    below.find_map(|cid| Some([vec![shard], shards_to(hamt, cid, name)?].concat()))
}

fn all_shards(hamt: &Fixture) -> Vec<Cid> {
    // Every entry is the same file.
    let file = hamt.all(hamt.cid("1.txt"));
    hamt.all(hamt.root()).into_iter().filter(|cid| !file.contains(cid)).collect()
}

async fn trustless_car_pathing(suite: &Suite, two: &Fixture, hamt: &Fixture, cbor: &Fixture) {
    let blocks = ["", "subdir", "subdir/ascii.txt"].map(|path| two.cid(path));
    check_car(suite, format!("{}/subdir/ascii.txt", two.root()), "", &blocks).await;

    let blocks = [shards_to(hamt, hamt.root(), "685.txt").unwrap(), hamt.all(hamt.cid("685.txt"))];
    check_car(suite, format!("{}/685.txt", hamt.root()), "", &blocks.concat()).await;

    let document = cbor.cid("document");
    let single = cbor.children(document).into_iter().find(|&cid| cbor.children(cid).is_empty());
    check_car(suite, format!("{document}/files/single"), "", &[document, single.unwrap()]).await;

    suite.node.get(format!("{}/subdir/i-do-not-exist?format=car", two.root()), &[]).await.is(404);
}

async fn trustless_car_dag_scope(
    suite: &Suite,
    two: &Fixture,
    mixed: &Fixture,
    hamt: &Fixture,
    cbor: &Fixture,
) {
    let cids = |fixture: &Fixture, paths: &[&str]| paths.iter().map(|it| fixture.cid(it)).collect();
    let to_ascii = ["", "subdir", "subdir/ascii.txt"];
    let to_first = [shards_to(hamt, hamt.root(), "1.txt").unwrap(), vec![hamt.cid("1.txt")]];
    let multiblock = [cids(mixed, &["", "subdir"]), mixed.all(mixed.cid("subdir/multiblock.txt"))];
    for (fixture, path, scope, blocks) in [
        (two, "/subdir", "block", cids(two, &["", "subdir"])),
        (two, "/subdir/ascii.txt", "block", cids(two, &to_ascii)),
        (hamt, "/1.txt", "block", to_first.concat()),
        (two, "", "entity", vec![two.root()]),
        (hamt, "", "entity", all_shards(hamt)),
        (mixed, "/subdir/ascii.txt", "entity", cids(mixed, &to_ascii)),
        (mixed, "/subdir/multiblock.txt", "entity", multiblock.concat()),
        (cbor, "/document", "entity", cids(cbor, &["", "document"])),
        (mixed, "/subdir", "all", mixed.all(mixed.root())),
        (mixed, "/subdir/multiblock.txt", "all", multiblock.concat()),
    ] {
        let path = format!("{}{path}", fixture.root());
        check_car(suite, path, &format!("dag-scope={scope}"), &blocks).await;
    }
}

async fn trustless_car_entity_bytes(suite: &Suite, mixed: &Fixture, hamt: &Fixture) {
    let query = |bytes| format!("dag-scope=entity&entity-bytes={bytes}");
    check_car(suite, hamt.root().to_string(), &query("0:*"), &all_shards(hamt)).await;
    let file = mixed.cid("subdir/multiblock.txt");
    for (bytes, leaves) in [
        ("0:*", 0..5),
        ("512:*", 2..5),
        ("512:1023", 2..4),
        ("512:-256", 2..4),
        ("-5:*", 3..5),
        ("-9999:*", 0..5),
        ("-9999:-3", 0..4),
        ("0:0", 0..1),
    ] {
        let blocks = [&[file], &mixed.children(file)[leaves]].concat();
        check_car(suite, file.to_string(), &query(bytes), &blocks).await;
    }
}

async fn trustless_car_order_and_duplicates(suite: &Suite, fixture: &Fixture) {
    let repeated = fixture.all(fixture.root());
    let mut once = repeated.clone();
    once.dedup();
    assert_eq!((repeated.len(), once.len()), (10, 9));
    for (query, parameters, dups, blocks) in [
        ("", "version=1; order=dfs; dups=y", "y", &repeated),
        ("", "version=1; order=dfs; dups=n", "n", &once),
        ("", "version=1; order=unk", "n", &once),
        ("format=car", "version=1; order=dfs; dups=y", "y", &repeated),
        ("format=car&car-order=dfs", "order=unk", "n", &once),
        ("format=car&car-dups=y", "dups=n", "y", &repeated),
    ] {
        let accept = format!("{CAR}; {parameters}");
        let car =
            suite.node.get(format!("{}?{query}", fixture.root()), &[("accept", &accept)]).await;
        car.is(200).has("content-type", format!("{CAR}; version=1; order=dfs; dups={dups}"));
        assert_eq!(&car.blocks(), blocks);
    }
    let identity = "bafkqaf3imvwgy3zaneqgc3janfxgy2lomvscay3jmqfa";
    let car = suite.node.get(identity, &[("accept", &format!("{CAR}; dups=y"))]).await;
    assert_eq!(car.is(200).mentions("content-type", "dups=y").blocks(), []);
}

async fn trustless_car_format_precedence(suite: &Suite, fixture: &Fixture) {
    let dir = fixture.cid("dir");
    let car = suite.node.get(format!("{dir}?format=car"), &[("accept", RAW)]).await;
    car.is(200).mentions("content-type", CAR);
    let raw = suite.node.get(format!("{dir}?format=raw"), &[("accept", CAR)]).await;
    raw.is(200).has("content-type", RAW);
}

async fn gateway_block_and_trustless_raw(suite: &Suite, fixture: &Fixture) {
    let (node, accept) = (&suite.node, &[("accept", RAW)]);
    let (root, dir, file) = (fixture.root(), fixture.cid("dir"), fixture.cid("dir/ascii.txt"));
    for path in [format!("{root}/dir"), dir.to_string()] {
        node.get(format!("{path}?format=raw"), &[]).await.is(200).holds(fixture.block(dir));
        node.get(&path, accept).await.is(200).holds(fixture.block(dir));
        let part = node.get(&path, &[accept[0], ("range", "bytes=6-16")]).await;
        part.is(206).has("content-range", "bytes 6-16/57").holds(&fixture.block(dir)[6..17]);
    }
    for (path, first_root) in [(format!("{root}/dir/ascii.txt"), root), (file.to_string(), file)] {
        let block = node.get(&path, accept).await;
        block.is(200).has("content-length", "31").has("x-content-type-options", "nosniff");
        block.mentions("content-disposition", "attachment;").mentions("etag", file.to_string());
        block.has("x-ipfs-path", format!("/ipfs/{path}")).has("cache-control", IMMUTABLE);
        block.mentions("x-ipfs-roots", first_root.to_string());
        let named = node.get(format!("{path}?filename=foobar.bin"), accept).await;
        named.has("content-disposition", "attachment; filename=\"foobar.bin\"");
        suite.check_ranges(&path, RAW, RAW, &fixture.block(file)).await;
    }
}
