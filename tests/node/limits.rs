use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::{
    files, get, get_json, metric,
    parcel::{MIB, Parcel, assert_refused, http},
    wait_for_empty_store,
};
use crate::harness::{NodeProcess, Stack, eventually};

async fn with_limits(limits: &str) -> Stack {
    let mut stack = Stack::without_node().await;
    stack.provider.node.set(&format!("[limits]\n{limits}"));
    stack.provider.node.start().await;
    stack
}

async fn connect(node: &NodeProcess) -> TcpStream {
    TcpStream::connect(node.url().trim_start_matches("http://")).await.unwrap()
}

async fn read_to_close(socket: &mut TcpStream) -> String {
    let mut answer = Vec::new();
    let _ = socket.read_to_end(&mut answer).await;
    String::from_utf8_lossy(&answer).into_owned()
}

#[tokio::test]
async fn space_is_checked_before_the_user_pays_and_again_at_the_upload() {
    let stack = with_limits("space = 3000").await;
    let free = async || get_json(&stack.provider.node, "/v1/info").await["free_space"].clone();
    assert_eq!(free().await, 3000);
    Parcel::bare(vec![1; 1000]).store(&stack, 5).await;
    let begun = Parcel::bare(vec![2; 1500]).pay(&stack, 5).await;
    begun.send_part(0..1).await;
    assert_eq!(free().await, 500);

    let before = stack.balance().await;
    stack.write("big", [3; 501]);
    stack.fails(&["put", "big", "--piece", "--days", "5", "--yes"], "500").await;
    assert_eq!(stack.balance().await, before);
    let upload = Parcel::bare(vec![3; 501]).pay(&stack, 5).await;
    assert_refused(upload.send(0).await, 507, "no_space", "room for 500").await;
    assert_eq!(begun.send(1).await.status(), 204);
}

#[tokio::test]
async fn unaccepted_bytes_are_capped_for_each_user_and_in_all() {
    let stack = with_limits("unaccepted = 1500\nunaccepted_per_user = 1000").await;
    let paid = async |byte, size| Parcel::bare(vec![byte; size]).pay(&stack, 5).await;
    let (huge, first, second) = tokio::join!(paid(1, 1001), paid(2, 800), paid(3, 800));
    assert_refused(huge.send(0).await, 413, "too_large", "at most 1000").await;
    first.send_part(0..1).await;
    assert_refused(second.send(0).await, 429, "too_many_uploads", "limit of 1000").await;

    let ((user, _), parcel) = (stack.add_user().await, Parcel::bare(vec![4; 800]));
    let strangers = parcel.pay_with(&stack, &user, stack.provider.address, parcel.args(5)).await;
    assert_refused(strangers.send(0).await, 503, "busy", "try again").await;
    for (upload, offset) in [(first, 1), (second, 0), (strangers, 0)] {
        assert_eq!(upload.send(offset).await.status(), 204);
    }
}

#[tokio::test]
async fn uploads_connections_and_requests_over_their_limits_are_refused_and_then_admitted() {
    let stack =
        with_limits("uploads = 1\nconnections_per_client = 6\nrequests_per_second = 10").await;
    let node = &stack.provider.node;
    let (first, second) = (Parcel::new(1, 2000), Parcel::new(2, 2000));
    let (first, second) = tokio::join!(first.pay(&stack, 5), second.pay(&stack, 5));
    let sending = first.stall_after(100).await;
    assert_refused(second.send(0).await, 503, "busy", "try again").await;
    drop(sending);
    second.finish().await;

    let mut idle = Vec::new();
    eventually("a connection is refused", async || {
        idle.push(connect(node).await);
        get(node, "/healthz").await.status() == 503
    })
    .await;
    drop(idle);
    eventually("connections are taken", async || get(node, "/healthz").await.status() == 200).await;

    let mut status = 0;
    for _ in 0..100_000 {
        let answer = get(node, "/nothing").await;
        status = answer.status().as_u16();
        if status == 429 {
            assert_eq!(answer.headers()["retry-after"], "1");
            break;
        }
    }
    assert_eq!(status, 429);
    eventually("requests are taken", async || get(node, "/healthz").await.status() == 200).await;
}

#[tokio::test]
async fn silent_clients_are_cut_off_and_an_abandoned_upload_is_deleted_and_refunded() {
    let stack = with_limits("idle = '3s'\nabandoned_after = '5s'").await;
    let (node, large) = (&stack.provider.node, Parcel::bare(vec![1; 24 * MIB]));
    large.pay(&stack, 5).await.finish().await;
    let upload = Parcel::new(1, 2000).pay(&stack, 5).await;
    let (before, escrow) =
        (stack.balance().await, stack.chain.balance(&upload.address).await.unwrap().0);

    let (mut mute, mut deaf) = (connect(node).await, connect(node).await);
    mute.write_all(b"GET /healthz HTTP/1.1\r\n").await.unwrap();
    let request = format!("GET /p/{} HTTP/1.1\r\nhost: node\r\n\r\n", large.cid);
    deaf.write_all(request.as_bytes()).await.unwrap();
    let answer = read_to_close(&mut upload.stall_after(100).await).await;
    assert!(answer.starts_with("HTTP/1.1 408") && answer.contains("too slowly"), "{answer}");
    eventually("only this request is connected", async || metric(node, "connections").await == 1)
        .await;
    assert!((1..large.bytes.len()).contains(&read_to_close(&mut deaf).await.len()));

    eventually("the deposit is declined", async || upload.deposit().await.is_none()).await;
    assert_eq!(stack.balance().await, before + escrow);
    assert!(files(node, "uploads").is_empty());
}

#[tokio::test]
async fn sigterm_lets_an_upload_in_flight_finish_and_takes_no_new_connection() {
    let mut stack = with_limits("drain = '10m'\nidle = '10m'").await;
    let upload = Parcel::new(1, 2000).pay(&stack, 5).await;
    let mut socket = upload.stall_after(100).await;
    let _idle = connect(&stack.provider.node).await;
    let client = async {
        let ask = async || http().get(format!("{}/healthz", upload.node)).send().await;
        eventually("the port closes", async || ask().await.is_err_and(|e| e.is_connect())).await;
        socket.write_all(&upload.parcel.bytes[100..]).await.unwrap();
        read_to_close(&mut socket).await
    };
    let (exit, answer) = tokio::join!(stack.provider.node.terminate(), client);
    assert!(exit.success() && answer.starts_with("HTTP/1.1 204"), "{exit} {answer}");
    assert!(upload.is_active().await);
}

#[tokio::test]
async fn an_upload_that_outlasts_the_drain_is_cut_off_and_can_be_resumed() {
    let mut stack = with_limits("drain = '100ms'\nidle = '10m'").await;
    let upload = Parcel::new(1, 2000).pay(&stack, 5).await;
    let _socket = upload.stall_after(100).await;
    assert!(stack.provider.node.terminate().await.success());
    stack.provider.node.start().await;
    assert_eq!(upload.offset().await, 100);
    upload.close().await;
    wait_for_empty_store(&stack.provider.node).await;
}
