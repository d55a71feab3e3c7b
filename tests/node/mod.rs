//! The node, driven over HTTP and by its operator's commands.

mod api;
mod end_of_life;
mod formats;
mod intake;
mod kills;
mod limits;
mod link;
mod maintenance;
mod outages;
mod parcel;
mod pin_services;
mod pinning;
mod several_nodes;

use serde_json::Value;

use crate::harness::{NodeProcess, eventually};

/// The names of the files in one folder of a node's store.
fn files(node: &NodeProcess, folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(node.path("store").join(folder)).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

async fn wait_for_empty_store(node: &NodeProcess) {
    let is_empty = |folder| files(node, folder).is_empty();
    eventually("the store is empty", async || {
        ["uploads", "payloads", "layers"].into_iter().all(is_empty)
    })
    .await;
}

async fn get(node: &NodeProcess, path: &str) -> reqwest::Response {
    parcel::http().get(format!("{}{path}", node.url())).send().await.unwrap()
}

async fn get_json(node: &NodeProcess, path: &str) -> Value {
    get(node, path).await.json().await.unwrap()
}

/// The value of one line of `/metrics`, or 0 if there is none.
async fn metric(node: &NodeProcess, name: &str) -> i64 {
    let text = get(node, "/metrics").await.text().await.unwrap();
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("holdfast_{name} ")));
    value.map_or(0, |value| value.parse().unwrap())
}

/// Waits until the node has been through a whole poll that began at or after the chain's `time`.
async fn wait_for_poll(node: &NodeProcess, time: i64) {
    let clock = async || metric(node, "chain_time_seconds").await;
    eventually("the node reads the clock", async || clock().await >= time).await;
    let first = clock().await;
    eventually("the node polls again", async || clock().await > first).await;
}
