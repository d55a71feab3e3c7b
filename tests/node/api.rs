//! Holds `docs/openapi.json` to what the node answers. A unit test holds its paths to the router.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::Value;

use super::{
    get, get_json, metric,
    parcel::{Parcel, assert_refused, http},
};
use crate::harness::Stack;

fn keys(object: &Value) -> BTreeSet<&String> {
    object.as_object().unwrap().keys().collect()
}

#[tokio::test]
async fn each_route_takes_the_methods_and_gives_the_fields_that_the_openapi_file_says() {
    let spec: Value = serde_json::from_str(include_str!("../../docs/openapi.json")).unwrap();
    let stack = Stack::start().await;
    stack.write("folder/file", "text");
    let stored = stack.put("folder", 5).await;
    for (path, operations) in spec["paths"].as_object().unwrap() {
        let field = |name: &str| stored[name].as_str().unwrap();
        let filled = (path.replace("{address}", field("deposit")).replace("{cid}", field("cid")))
            .replace("{piece}", field("piece"))
            .replace("{path}", "file");
        for method in [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE] {
            let request = http().request(method.clone(), format!("{}{filled}", stack.node_url()));
            let answer = request.send().await.unwrap();
            let Some(operation) = operations.get(method.as_str().to_lowercase()) else {
                assert_eq!(answer.status(), 405, "{method} {path}");
                continue;
            };
            let documented = &operation["responses"][answer.status().as_str()];
            assert!(documented.is_object(), "{method} {path} gave {}", answer.status());
            if let Some(name) = documented["content"]["application/json"]["schema"]["$ref"].as_str()
            {
                let (schema, body) =
                    (spec.pointer(&name[1..]).unwrap(), answer.json().await.unwrap());
                assert_eq!(keys(&body), keys(&schema["properties"]), "{method} {path}");
            }
        }
    }
}

#[tokio::test]
async fn a_browser_may_upload_and_a_malformed_request_is_told_what_is_wrong() {
    let stack = Stack::start().await;
    let node = &stack.provider.node;
    let upload = Parcel::new(1, 100).pay(&stack, 5).await;
    let preflight = upload.unsigned(Method::OPTIONS).send().await.unwrap();
    assert_eq!(preflight.headers()["access-control-allow-origin"], "*");
    assert!(
        preflight.headers()["access-control-allow-methods"].to_str().unwrap().contains("PATCH")
    );

    assert_refused(get(node, "/v1/deposits/nonsense").await, 400, "bad_request", "base58").await;
    let no_deposit = format!("/v1/deposits/{}", stack.provider.address);
    assert_refused(get(node, &no_deposit).await, 404, "not_found", "no deposit").await;
    let no_offset = upload.request(Method::PATCH).send().await.unwrap();
    assert_refused(no_offset, 400, "bad_request", "Upload-Offset").await;
    let old = upload.patch(0, "").header("tus-resumable", "0.2.2").send().await.unwrap();
    assert_refused(old, 412, "bad_request", "1.0.0").await;
    let past_the_end = upload.patch(usize::MAX, "x").send().await.unwrap();
    assert_refused(past_the_end, 409, "wrong_offset", "has 0 bytes").await;

    upload.finish().await;
    assert_eq!(get_json(node, "/healthz").await["status"], "ok");
    assert_eq!(metric(node, "refusals_total{code=\"bad_request\"}").await, 3);
    assert_eq!(metric(node, "deposits{state=\"active\"}").await, 1);
    assert_eq!(
        metric(node, "space_bytes{kind=\"stored\"}").await,
        upload.parcel.bytes.len() as i64
    );
}
