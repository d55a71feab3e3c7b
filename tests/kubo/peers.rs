use std::{fs, process::Stdio};

use serde_json::{Value, json};
use tokio::process::Command;

use super::{assert_same_as_tree, write_tree};
use crate::{
    deposits::guides::blocks,
    harness::{Kubo, Stack, eventually, free_port},
};

/// Starts the node with these bootstrap peers, and stores the tree. Gives its CID, and the node's
/// address with its peer ID.
async fn join(stack: &mut Stack, bootstrap: &[String]) -> (String, String) {
    let p2p = format!("p2p = {{ listen = ['/ip4/127.0.0.1/tcp/0'], bootstrap = {bootstrap:?} }}");
    stack.provider.node.set(&p2p);
    stack.provider.node.start().await;
    write_tree(stack);
    let root = stack.put("tree", 5).await["cid"].as_str().unwrap().to_owned();
    let info = reqwest::get(format!("{}/v1/info", stack.node_url())).await.unwrap();
    let info: Value = info.json().await.unwrap();
    (root, info["p2p_addresses"][0].as_str().unwrap().to_owned())
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs `ipfs` on the path"]
async fn needs_kubo_on_a_lan_each_finds_the_other_in_the_dht_and_fetches_by_bitswap_and_http() {
    let mut stack = Stack::without_node().await;
    let mut kubo = Kubo::init(&stack).await;
    kubo.start_daemon().await;
    let address = kubo.address().await;
    let (root, node) = join(&mut stack, std::slice::from_ref(&address)).await;
    let id = node.rsplit('/').next().unwrap();
    eventually("Kubo has the node's record", async || {
        kubo.run(&["routing", "findprovs", "-n1", &root]).await.stdout.contains(id)
    })
    .await;
    kubo.ok(&["--timeout=100s", "get", &root, "-o", "by-kubo"]).await;
    assert_same_as_tree(&stack, "by-kubo").await;

    stack.write("tree/more", "only Kubo has this");
    let theirs = kubo.ok(&["add", "--recursive", "--quieter", "--cid-version=1", "tree"]).await;
    eventually("the node's routing API names Kubo", async || {
        kubo.run(&["routing", "provide", &theirs]).await;
        let url = format!("{}/routing/v1/providers/{theirs}", stack.node_url());
        let text = reqwest::get(url).await.unwrap().text().await.unwrap();
        text.contains(address.rsplit('/').next().unwrap())
    })
    .await;
    let reader = stack.clone().without_env("HOLDFAST_URL").without_env("HOLDFAST_PROVIDER");
    for (flag, source, folder) in [
        ("--from", &address, "by-bitswap"),
        ("--bootstrap", &node, "by-dht"),
        ("--from", &kubo.gateway_url(), "by-gateway"),
    ] {
        reader.ok(&["get", &theirs, flag, source, "-o", folder, "--no-cache"]).await;
        assert_same_as_tree(&stack, folder).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs `ipfs` on the path"]
async fn needs_kubo_the_node_keeps_its_ipns_records_and_is_its_delegated_router() {
    let mut stack = Stack::without_node().await;
    let (root, node) = join(&mut stack, &[]).await;
    let start = async |key: &str, value: Value| {
        let mut kubo = Kubo::init(&stack).await;
        kubo.set(key, value);
        kubo.start_daemon().await;
        kubo
    };
    let publisher = start("Bootstrap", json!([node])).await;
    let mut names = Vec::new();
    for kind in ["ed25519", "rsa"] {
        let name = publisher.ok(&["key", "gen", "--type", kind, kind]).await;
        let publish = ["name", "publish", "--resolve=false", "--key", kind, &root];
        eventually("it publishes", async || publisher.run(&publish).await.code == Some(0)).await;
        names.push(name);
    }
    drop(publisher);
    // Only the node can have the records now.
    let resolver = start("Bootstrap", json!([node])).await;
    for name in names {
        eventually("the name resolves", async || {
            let resolve = ["name", "resolve", "--nocache", "--dht-record-count=1", &name];
            resolver.run(&resolve).await.stdout.contains(&root)
        })
        .await;
    }
    drop(resolver);

    let routing = json!({ "Type": "delegated", "DelegatedRouters": [stack.node_url()] });
    let mut asker = Kubo::init(&stack).await;
    asker.set("Routing", routing);
    asker.set("Provide.Enabled", json!(false));
    asker.start_daemon().await;
    asker.ok(&["--timeout=100s", "get", &root, "-o", "routed"]).await;
    assert_same_as_tree(&stack, "routed").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs `ipfs`, `nginx` and `openssl` on the path"]
async fn needs_kubo_it_fetches_over_http_2_through_the_nginx_of_the_manual() {
    let mut stack = Stack::without_node().await;
    let (root, _) = join(&mut stack, &[]).await;
    let certificate = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=node \
                       -keyout privkey.pem -out fullchain.pem";
    assert_eq!(stack.shell(certificate).await.code, Some(0));
    let front = format!("127.0.0.1:{}", free_port());
    let server = blocks(include_str!("../../docs/node.md"), "nginx\n")
        .replace("443", &front)
        .replace("/etc/letsencrypt/live/node.example.com/", "")
        .replace("http://127.0.0.1:8080", &stack.node_url());
    let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|module| format!("{module}_temp_path scratch;"))
        .concat();
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}}
         http {{ access_log access.log; {scratch} {server} }}"
    );
    let mut nginx = Command::new("nginx");
    nginx.arg("-p").arg(stack.path("")).arg("-c").arg(stack.write("nginx.conf", config));
    let _nginx =
        nginx.args(["-e", "stderr"]).stdin(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    let endpoint = format!("https://{front}");
    stack.provider.update(&stack.chain, |settings| settings.endpoint = endpoint).await;
    eventually("the node names its new address", async || {
        let url = format!("{}/routing/v1/providers/{root}", stack.node_url());
        reqwest::get(url).await.unwrap().text().await.unwrap().contains("/tls/http")
    })
    .await;

    let mut kubo = Kubo::init(&stack).await;
    kubo.set("Routing", json!({ "Type": "delegated", "DelegatedRouters": [stack.node_url()] }));
    kubo.set("Provide.Enabled", json!(false));
    // No Bitswap peer can be dialled.
    kubo.set("Swarm.AddrFilters", json!(["/ip4/0.0.0.0/ipcidr/0", "/ip6/::/ipcidr/0"]));
    kubo.set("HTTPRetrieval", json!({ "Allowlist": ["127.0.0.1"], "TLSInsecureSkipVerify": true }));
    kubo.start_daemon().await;
    kubo.ok(&["--timeout=100s", "get", &root, "-o", "over-http"]).await;
    assert_same_as_tree(&stack, "over-http").await;
    let log = fs::read_to_string(stack.path("access.log")).unwrap();
    assert!(log.contains(&format!("GET /ipfs/{root}?format=raw HTTP/2.0\" 200")), "{log}");
}
