use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{AsyncWriteExt, future::try_join_all};
use holdfast_content::{Cid, codec, hash};

use super::{
    message::{Message, Want, WantKind},
    *,
};
use crate::{
    MAX_BLOCK_SIZE,
    network::tests::{QUIC, TCP, eventually, provider, raw_stream, serve, start},
};

fn block(bytes: impl Into<Bytes>) -> (Cid, Bytes) {
    let bytes = bytes.into();
    (Cid::of(codec::RAW, &bytes), bytes)
}

fn wants(cids: impl IntoIterator<Item = Cid>, kind: WantKind) -> Vec<u8> {
    let want = |cid: Cid| Want { cid: cid.into(), kind, priority: 1, send_dont_have: true };
    Message { wants: cids.into_iter().map(want).collect(), ..Message::default() }.frame()
}

/// Never answers.
struct Stalled;

#[async_trait]
impl Blocks for Stalled {
    async fn block(&self, _: Cid) -> Option<Bytes> {
        std::future::pending().await
    }
}

#[tokio::test]
async fn blocks_of_every_size_and_hash_travel_over_tcp_and_quic() {
    let mut blocks = Vec::from_iter((0..600u32).map(|n| block(n.to_le_bytes().to_vec())));
    blocks.extend([block(""), block(vec![1; MAX_BLOCK_SIZE]), block(vec![2; MAX_BLOCK_SIZE])]);
    for text in ["one", "two"] {
        let digest = blake3::hash(text.as_bytes());
        blocks.push((Cid::new(codec::RAW, hash::BLAKE3, digest.as_bytes()).unwrap(), text.into()));
    }
    blocks.push(blocks[0].clone());
    for transport in [TCP, QUIC] {
        let server = start(|config| config.listen = vec![transport.parse().unwrap()]).await;
        let _serving = serve(&server, blocks.clone());
        let (client, from) = (start(|config| config.listen.clear()).await, provider(&server));
        let fetched = try_join_all(blocks.iter().map(|(cid, _)| client.block(&from, *cid))).await;
        assert!(fetched.unwrap().iter().eq(blocks.iter().map(|(_, bytes)| bytes)));
        assert_eq!(client.stats().wrong_blocks, 0);
    }
}

#[tokio::test]
async fn a_block_that_is_missing_too_large_or_no_longer_served_is_not_found() {
    let (server, client) = (start(|_| {}).await, start(|_| {}).await);
    let (held, large) = (block("held"), block(vec![0; MAX_BLOCK_SIZE + 1]));
    let (serving, from) = (serve(&server, [held.clone(), large.clone()]), provider(&server));
    assert_eq!(client.block(&from, block("missing").0).await, Err(FetchError::NotFound));
    assert_eq!(client.block(&from, large.0).await, Err(FetchError::NotFound));
    assert_eq!(client.block(&from, held.0).await, Ok(held.1));
    drop(serving);
    assert_eq!(client.block(&from, held.0).await, Err(FetchError::NotFound));
}

#[tokio::test]
async fn a_wrong_block_is_never_returned() {
    let (liar, client) = (start(|_| {}).await, start(|_| {}).await);
    let (cid, _) = block("the truth");
    let _serving = serve(&liar, [(cid, Bytes::from("a lie"))]);
    assert_eq!(client.block(&provider(&liar), cid).await, Err(FetchError::WrongBlock));
    assert_eq!(client.stats().wrong_blocks, 1);
}

#[tokio::test]
async fn a_want_ends_when_its_peer_goes() {
    let (server, client) = (start(|_| {}).await, start(|_| {}).await);
    let (_serving, from) = (server.serve(Arc::new(Stalled)), provider(&server));
    client.connect(&from).await.unwrap();
    let (outcome, ()) = tokio::join!(client.block(&from, block("x").0), async { server.stop() });
    assert!(matches!(outcome, Err(FetchError::Unreachable(_))), "{outcome:?}");
}

#[tokio::test]
async fn greedy_peers_lose_their_excess_wants_and_cannot_starve_another() {
    let server = start(|config| config.bitswap.max_wants = 10).await;
    let held = block("held");
    let _serving = [serve(&server, [held.clone()]), server.serve(Arc::new(Stalled))];
    let mut greedy = Vec::new();
    for count in 1..=17 {
        let peer = start(|_| {}).await;
        let mut stream = raw_stream(&peer, &server).await;
        let cids = (0..50u32).map(|n| block(n.to_le_bytes().to_vec()).0);
        stream.write_all(&wants(cids, WantKind::Block)).await.unwrap();
        stream.flush().await.unwrap();
        eventually("they are dropped", async || server.stats().wants_dropped == 40 * count).await;
        greedy.push(peer);
    }
    assert_eq!(start(|_| {}).await.block(&provider(&server), held.0).await, Ok(held.1));
}

#[tokio::test]
async fn a_peers_byte_rate_holds_a_large_block_back_but_not_another_peers_small_one() {
    let server = start(|config| config.bitswap.bytes_per_second = 11_000).await;
    let (large, small) = (block(vec![0; MAX_BLOCK_SIZE]), block("small"));
    let (_serving, from) = (serve(&server, [large.clone(), small.clone()]), provider(&server));
    let (first, second) = (start(|_| {}).await, start(|_| {}).await);
    // At this rate the large block is due in three minutes.
    let held_back = tokio::time::timeout(Duration::from_secs(2), first.block(&from, large.0));
    let (held_back, served) = tokio::join!(held_back, second.block(&from, small.0));
    assert!(held_back.is_err());
    assert_eq!(served, Ok(small.1));
}

#[tokio::test]
async fn a_have_is_answered_with_a_small_block_but_not_a_large_one() {
    let (server, asker) = (start(|_| {}).await, start(|_| {}).await);
    let blocks = [block(vec![0; 5000]), block("small")];
    let _serving = serve(&server, blocks.clone());
    let mut stream = raw_stream(&asker, &server).await;
    stream.write_all(&wants(blocks.map(|(cid, _)| cid), WantKind::Have)).await.unwrap();
    stream.flush().await.unwrap();
    eventually("it answers", async || server.stats().blocks_sent > 0).await;
    assert_eq!(server.stats().bytes_sent, 5);
}

#[tokio::test]
async fn malformed_and_oversized_messages_are_refused_and_counted() {
    let (server, sender) = (start(|_| {}).await, start(|_| {}).await);
    let starts: [&[u8]; 4] =
        [&[2, 0x0a, 0x7f], &[0xff; 10], &[0x81, 0x80, 0x80, 0x02], &[0x80, 0x80, 0x40]];
    for (bytes, refused) in starts.into_iter().zip(1..) {
        let mut stream = raw_stream(&sender, &server).await;
        stream.write_all(bytes).await.unwrap();
        stream.flush().await.unwrap();
        eventually("it is refused", async || server.stats().messages_refused == refused).await;
    }
}
