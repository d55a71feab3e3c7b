//! What stands between a node and a server of the test's own, and fails on request.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicUsize, Ordering},
};

use axum::{Json, Router, http::StatusCode, response::IntoResponse, routing::post};
use serde_json::{Value, json};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
};
use url::Url;

use super::parcel::http;

/// A TCP link that can be cut.
pub struct Cable {
    /// The server's URL, with the cable's port.
    pub url: Url,
    is_cut: watch::Sender<bool>,
}

impl Cable {
    pub async fn to(server: &str) -> Self {
        let mut url = Url::parse(server).unwrap();
        let target = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let (is_cut, watcher) = watch::channel(false);
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let (target, mut watcher) = (target.clone(), watcher.clone());
                let carry = async move {
                    let mut far = TcpStream::connect(target).await?;
                    tokio::io::copy_bidirectional(&mut near, &mut far).await
                };
                tokio::spawn(async move {
                    tokio::select! { biased; _ = watcher.wait_for(|cut| *cut) => {}, _ = carry => {} }
                });
            }
        });
        Self { url, is_cut }
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.send_replace(is_cut);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    None,
    /// Every call fails.
    Down,
    /// The next transaction lands, its reply is lost, and then it is down.
    DownAfterSend,
    /// It answers from slot 1, before any deposit, though with today's clock.
    Behind,
    /// It serves another cluster: another genesis, and no deposits.
    OtherCluster,
}

/// A JSON-RPC proxy whose URL holds a key.
pub struct FaultyRpc {
    pub url: String,
    fault: Arc<Mutex<Fault>>,
    calls: Arc<AtomicUsize>,
}

pub const RPC_KEY: &str = "rpc-key-5f2a9c";

impl FaultyRpc {
    pub async fn to(rpc: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/?api-key={RPC_KEY}", listener.local_addr().unwrap());
        let proxy = Self { url, fault: Arc::new(Mutex::new(Fault::None)), calls: Arc::default() };
        let (rpc, fault, calls) = (rpc.to_owned(), proxy.fault.clone(), proxy.calls.clone());
        let relay = async move |Json(call): Json<Value>| {
            calls.fetch_add(1, Ordering::Relaxed);
            let now = *fault.lock().unwrap();
            if now == Fault::Down {
                return StatusCode::BAD_GATEWAY.into_response();
            }
            let answer = http().post(&rpc).json(&call).send().await.unwrap();
            let mut answer: Value = answer.json().await.unwrap();
            match (now, call["method"].as_str().unwrap()) {
                (Fault::DownAfterSend, "sendTransaction") => {
                    *fault.lock().unwrap() = Fault::Down;
                    return StatusCode::BAD_GATEWAY.into_response();
                }
                (Fault::OtherCluster, "getGenesisHash") => answer["result"] = json!("1".repeat(32)),
                (Fault::Behind | Fault::OtherCluster, "getMultipleAccounts") => {
                    hide_deposits(&mut answer["result"], now == Fault::Behind);
                }
                _ => {}
            }
            Json(answer).into_response()
        };
        tokio::spawn(axum::serve(listener, Router::new().route("/", post(relay))).into_future());
        proxy
    }

    pub fn set(&self, fault: Fault) {
        *self.fault.lock().unwrap() = fault;
    }

    pub fn fault(&self) -> Fault {
        *self.fault.lock().unwrap()
    }

    pub fn calls(&self) -> usize {
        self.calls.load(Ordering::Relaxed)
    }
}

fn hide_deposits(result: &mut Value, is_behind: bool) {
    use holdfast_client::program::{self, Provider};
    if is_behind {
        result["context"]["slot"] = json!(1);
    }
    for account in result["value"].as_array_mut().into_iter().flatten() {
        if account["owner"] == program::ID.to_string() && account["space"] != Provider::SPACE {
            *account = Value::Null;
        }
    }
}
