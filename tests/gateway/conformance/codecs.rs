//! path_gateway_dag_test.go.

use holdfast_content::Cid;

use super::{Fixture, GENERATED, IMMUTABLE, Suite, UNKNOWN};

#[tokio::test]
#[ignore = "needs HOLDFAST_FIXTURES"]
async fn json_and_cbor_conform_needs_fixtures() {
    let suite = Suite::start().await;
    let unixfs = suite.store("gateway-json-cbor").await;
    gateway_json_cbor(&suite, &unixfs).await;
    let text_file = unixfs.cid("ą/ę/file-źł.txt");
    for (name, other, disposition, end_of_path) in [
        ("json", "cbor", "inline", &br#"{"hello":"this is not a link"}"#[..]),
        ("cbor", "json", "attachment", b"\xa1\x65hello\x72this is not a link"),
    ] {
        let dag = suite.store(&format!("dag-{name}-traversal")).await;
        codec_mismatch_returns_406(&suite, text_file, name).await;
        codec_mismatch_returns_406(&suite, dag.root(), other).await;
        plain_codec(&suite, &suite.store(&format!("plain-{name}")).await, name, disposition).await;
        pathing(&suite, dag.root(), name, end_of_path).await;
        native_dag(&suite, &dag, name, disposition).await;
    }
}

async fn gateway_json_cbor(suite: &Suite, fixture: &Fixture) {
    let cid = fixture.cid("ą/ę/t.json");
    for (query, accept) in
        [("", "*/*"), ("", "application/json"), ("?format=json", "application/vnd.ipld.raw")]
    {
        let file = suite.node.get(format!("{cid}{query}"), &[("accept", accept)]).await;
        file.is(200).has("content-type", "application/json").holds(fixture.block(cid));
    }
}

async fn codec_mismatch_returns_406(suite: &Suite, cid: Cid, name: &str) {
    suite.node.get(format!("{cid}?format=dag-{name}"), &[]).await.is(406);
    suite.node.get(cid, &[("accept", &format!("application/vnd.ipld.dag-{name}"))]).await.is(406);
}

async fn plain_codec(suite: &Suite, fixture: &Fixture, name: &str, disposition: &str) {
    let (cid, media_type) = (fixture.root(), format!("application/{name}"));
    let by_format = format!("{cid}?format={name}");
    for (path, accept) in
        [(cid.to_string(), "*/*"), (by_format, "*/*"), (cid.to_string(), &media_type)]
    {
        suite.check_ranges(&path, accept, &media_type, &fixture.block(cid)).await;
        let answer = suite.node.get(path, &[("accept", accept)]).await;
        answer.has("content-disposition", format!("{disposition}; filename=\"{cid}.{name}\""));
    }
}

async fn pathing(suite: &Suite, root: Cid, name: &str, end_of_path: &[u8]) {
    let node = &suite.node;
    node.get(format!("{root}/foo?format=dag-{name}"), &[]).await.is(501);
    node.get(format!("{root}/foo/link/bar?format=dag-{name}"), &[])
        .await
        .is(200)
        .holds(end_of_path);
    node.get(format!("{root}/foo/i-do-not-exist"), &[]).await.is(404);
}

async fn native_dag(suite: &Suite, fixture: &Fixture, name: &str, disposition: &str) {
    let (node, cid, block) = (&suite.node, fixture.root(), fixture.block(fixture.root()));
    let (native, plain) =
        (format!("application/vnd.ipld.dag-{name}"), format!("application/{name}"));
    for (tail, accept, media_type) in [
        ("/".into(), "*/*", &native),
        (format!("?format=dag-{name}"), "*/*", &native),
        (String::new(), &native, &native),
        (format!("?format={name}"), "*/*", &plain),
        (String::new(), &plain, &plain),
    ] {
        suite.check_ranges(&format!("{cid}{tail}"), accept, media_type, &block).await;
    }

    let (accept, size) = (&[("accept", native.as_str())], block.len().to_string());
    for answer in [
        node.get(cid, accept).await,
        node.head(cid, &[]).await,
        node.head(format!("{cid}?format=dag-{name}"), &[]).await,
    ] {
        answer.is(200).has("content-type", &native).has("content-length", &size);
        answer.has("content-disposition", format!("{disposition}; filename=\"{cid}.{name}\""));
        answer.has("etag", format!("\"{cid}.dag-{name}\"")).has("cache-control", IMMUTABLE);
        answer.has("x-ipfs-path", format!("/ipfs/{cid}")).has("x-ipfs-roots", cid.to_string());
    }
    for (download, disposition) in [("", disposition), ("&download=true", "attachment")] {
        let named = node.get(format!("{cid}?filename=foobar.{name}{download}"), accept).await;
        named.has("content-disposition", format!("{disposition}; filename=\"foobar.{name}\""));
    }
    node.head(UNKNOWN, &[("cache-control", "only-if-cached")]).await.is(412);

    let page = node.get(format!("{cid}/"), &[("accept", "text/html")]).await;
    page.is(200).mentions("etag", "DagIndex-").mentions("content-type", "text/html");
    page.has("content-disposition", "").has("cache-control", GENERATED).says("</html>");
}
