//! path_gateway_unixfs_test.go, path_gateway_cors_test.go and path_gateway_tar_test.go.

use std::{fs, process::Command};

use reqwest::Method;

use super::{Fixture, GENERATED, IMMUTABLE, Suite, UNKNOWN};

#[tokio::test]
#[ignore = "needs HOLDFAST_FIXTURES"]
async fn files_and_directories_conform_needs_fixtures() {
    let suite = Suite::start().await;
    let listing = suite.store("dir-listing").await;
    unixfs_directory_listing(&suite, &listing).await;
    tar(&suite, &listing).await;
    gateway_cache(&suite).await;
    gateway_symlink(&suite, &suite.store("symlink").await).await;
    // The suite's dir-with-files.car has the same bytes as this one.
    gateway_unixfs_file_ranges(&suite, &suite.store("dir-with-duplicate-files").await).await;
    path_gateway_miscellaneous(&suite, &suite.store("dir-with-percent-encoded-filename").await)
        .await;
    cors(&suite).await;
}

async fn unixfs_directory_listing(suite: &Suite, fixture: &Fixture) {
    let (node, root) = (&suite.node, fixture.root());
    assert!(!node.get(format!("{root}/"), &[]).await.says("Index of").text().contains(">..<"));
    let (top, here) = (format!("/ipfs/{root}"), format!("/ipfs/{root}/%C4%85/%C4%99"));
    node.get(format!("{root}/ą/ę"), &[]).await.is(301).has("location", format!("{here}/"));
    let page = node.get(format!("{root}/ą/ę/"), &[]).await;
    page.mentions("etag", "\"DirIndex-").says("Index of");
    page.says(format!(
        r#"/ipfs/<a href="{top}">{root}</a>/<a href="{top}/%C4%85">ą</a>/<a href="{here}">ę</a>"#
    ));
    page.says(format!(r#"<a href="{here}/..">..</a>"#));
    page.says(format!(r#"<a href="{here}/file-%C5%BA%C5%82.txt">file-źł.txt</a>"#));
    let file = fixture.cid("ą/ę/file-źł.txt");
    page.says(format!(r#"href="/ipfs/{file}?filename=file-%C5%BA%C5%82.txt""#));
    node.get(format!("{root}/i-do-not-exist"), &[]).await.is(404);
}

async fn tar(suite: &Suite, fixture: &Fixture) {
    let (root, file) = (fixture.root(), fixture.cid("ą/ę/file-źł.txt"));
    for (cid, query, accept, inside) in [
        (file, "?format=tar", "*/*", ""),
        (file, "", "application/x-tar", ""),
        (root, "?format=tar", "*/*", "/ą/ę/file-źł.txt"),
    ] {
        let tar = suite.node.get(format!("{cid}{query}"), &[("accept", accept)]).await;
        tar.is(200)
            .has("etag", format!("W/\"{cid}.x-tar\""))
            .has("content-type", "application/x-tar");
        tar.mentions("content-disposition", "attachment;");
        let (archive, folder) = (suite.stack.write("a.tar", &tar.body), suite.stack.path(""));
        let mut extract = Command::new("tar");
        assert!(extract.arg("-xf").arg(archive).current_dir(&folder).status().unwrap().success());
        let text = fs::read_to_string(folder.join(format!("{cid}{inside}"))).unwrap();
        assert_eq!(text, "I am a txt file on path with utf8\n");
    }
    suite.node.get(format!("{root}?format=tar&filename=testтест.tar"), &[]).await.has(
        "content-disposition",
        r#"attachment; filename="test____.tar"; filename*=UTF-8''test%D1%82%D0%B5%D1%81%D1%82.tar"#,
    );
}

/// The fixture is made from the suite's recipe, and must have the CIDs that the recipe gives.
async fn gateway_cache(suite: &Suite) {
    let cids = [
        "bafybeib3ffl2teiqdncv3mkz4r23b5ctrwkzrrhctdbne6iboayxuxk5ui",
        "bafybeih2w7hjocxjg6g2ku25hvmd53zj7og4txpby3vsusfefw5rrg5sii",
        "bafybeiawdvhmjcz65x5egzx4iukxc72hg4woks6v6fvgyupiyt3oczk5ja",
        "bafybeifq2rzpqnqrsdupncmkmhs3ckxxjhuvdcbvydkgvch3ms24k5lo7q",
        "bafkreicysg23kiwv34eg2d7qweipxwosdo2py4ldv42nbauguluen5v6am",
    ];
    suite.stack.write("cache/root2/root3/root4/index.html", "hello\n");
    assert_eq!(suite.stack.put("cache", 1).await["cid"], cids[0]);
    let (node, listing) = (&suite.node, format!("{}/root2/root3/", cids[0]));
    for (path, depth, etag, caching) in [
        (listing.clone(), 3, format!("DirIndex-1_CID-{}", cids[2]), GENERATED),
        (format!("{listing}root4/"), 4, cids[3].into(), IMMUTABLE),
        (format!("{listing}root4/index.html"), 5, cids[4].into(), IMMUTABLE),
    ] {
        let (answer, etag) = (node.get(&path, &[]).await, format!("\"{etag}\""));
        answer.is(200).has("x-ipfs-path", format!("/ipfs/{path}")).has("etag", &etag);
        answer.has("x-ipfs-roots", cids[..depth].join(",")).has("cache-control", caching);
        for known in [format!("\"a\", \"b\", {etag}"), format!("W/{etag}"), "*".into(), etag] {
            node.get(&path, &[("if-none-match", &known)]).await.is(304).holds("");
        }
        node.get(&path, &[("if-none-match", "\"a\"")]).await.is(200);
    }
    let (block, cached) =
        (format!("{listing}root4/?format=raw"), &[("cache-control", "only-if-cached")]);
    let raw = node.get(&block, cached).await;
    raw.is(200).has("cache-control", IMMUTABLE);
    cids[3].parse::<holdfast_content::Cid>().unwrap().verify(&raw.body).unwrap();
    node.head(&block, cached).await.is(200);
    node.get(UNKNOWN, cached).await.is(412);
    node.head(UNKNOWN, cached).await.is(412);
}

async fn gateway_symlink(suite: &Suite, fixture: &Fixture) {
    let (node, root) = (&suite.node, fixture.root().to_v0().unwrap());
    node.get(format!("{root}/"), &[]).await.says(">foo<").says(">bar<");
    node.get(format!("{root}?format=raw"), &[]).await.is(200).holds(fixture.block(fixture.root()));
    node.get(format!("{root}/bar"), &[]).await.is(200).holds("foo");
}

async fn gateway_unixfs_file_ranges(suite: &Suite, fixture: &Fixture) {
    let (path, data) =
        (format!("{}/ascii.txt", fixture.root()), fixture.block(fixture.cid("ascii.txt")));
    suite.node.get(&path, &[]).await.is(200).has("accept-ranges", "bytes").holds(&data);
    for (range, first, last) in [("6-16", 6, 16), ("-3", 28, 30), ("6-16,0-4", 6, 16)] {
        let part = suite.node.get(&path, &[("range", &format!("bytes={range}"))]).await;
        part.is(206).has("content-range", format!("bytes {first}-{last}/31"));
        part.holds(&data[first..=last]);
    }
}

async fn path_gateway_miscellaneous(suite: &Suite, fixture: &Fixture) {
    let path = format!("{}/Portugal%252C+España=Peninsula%20Ibérica.txt", fixture.root());
    let file = fixture.cid("Portugal%2C+España=Peninsula Ibérica.txt");
    suite.node.get(path, &[]).await.holds(fixture.block(file));
}

async fn cors(suite: &Suite) {
    for method in [Method::GET, Method::OPTIONS] {
        let answer = suite.node.send(method, "/ipfs/bafkqabtimvwgy3yk/", &[]).await.unwrap();
        for (header, values) in [
            ("allow-origin", "*"),
            ("allow-methods", "GET HEAD OPTIONS"),
            ("allow-headers", "Content-Type Range User-Agent X-Requested-With"),
            ("expose-headers", "Content-Range Content-Length X-Ipfs-Path X-Ipfs-Roots"),
            ("expose-headers", "X-Chunked-Output X-Stream-Output"),
        ] {
            for value in values.split(' ') {
                answer.mentions(&format!("access-control-{header}"), value);
            }
        }
    }
}
