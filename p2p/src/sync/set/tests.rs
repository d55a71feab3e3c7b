use holdfast_content::codec;
use tempfile::TempDir;

use super::*;
use crate::{
    network::tests::{eventually, join, serve, start},
    sync::{
        Tree,
        wire::{self, Announcement, Listing, Payload, Seq, Topic, cbor::Value},
    },
};

async fn open(network: &Network, configure: impl FnOnce(&mut Config)) -> (SyncSet, TempDir) {
    let (mut config, folder) = (Config::new("test"), tempfile::tempdir().unwrap());
    config.quiet_period = Duration::from_secs(1)..=Duration::from_secs(2);
    configure(&mut config);
    (SyncSet::open(network, folder.path(), config).await.unwrap(), folder)
}

fn numbers(range: std::ops::Range<u64>) -> Vec<Bytes> {
    range.map(|number| Value::unsigned(number).0.into()).collect()
}

fn document(codec: u64, block: &[u8]) -> Document {
    Cid::of(codec, block).try_into().unwrap()
}

async fn converge(a: &SyncSet, b: &SyncSet, count: usize) {
    let summary = |set: &SyncSet| (set.status().root, set.status().count);
    eventually("they converge", async || summary(a) == summary(b) && summary(a).1 == count).await;
}

/// A peer beside the set that publishes whatever it is told to.
async fn publisher(beside: &Network) -> (Network, Topics) {
    let network = join(beside).await;
    let (topics, _) = network.topics("test").await.unwrap();
    eventually("it sees the set", async || topics.neighbours().await > 0).await;
    (network, topics)
}

fn announcement(from: &Network, documents: &[Document]) -> Vec<u8> {
    let listing = Listing::Inline(documents.to_vec());
    let announcement = Announcement { root: [1; 32], count: 1, listing, in_reply_to: None };
    wire::sign(from.identity(), &Seq(rand::random()), &Payload::Announcement(announcement))
}

#[tokio::test]
async fn peers_that_wrote_apart_converge_by_manifest_and_then_by_announcement() {
    let first = start(|_| {}).await;
    let (a, _a) = open(&first, |config| config.max_inline = 50).await;
    a.add(codec::CBOR, numbers(0..200)).await.unwrap();
    let (b, _b) = open(&join(&first).await, |_| {}).await;
    b.add(codec::CBOR, numbers(190..210)).await.unwrap();
    converge(&a, &b, 210).await;
    assert!(b.status().counters.manifests_fetched > 0);

    let [added] = b.add(codec::CBOR, numbers(999..1000)).await.unwrap().try_into().unwrap();
    converge(&a, &b, 211).await;
    assert_eq!(a.documents(210, 10), [added]);
    assert_eq!(a.block(added.cid()).await.unwrap(), numbers(999..1000).pop());
}

#[tokio::test]
async fn a_document_is_pinned_with_its_whole_dag_and_only_its_root_joins() {
    let first = start(|_| {}).await;
    let leaf = document(codec::RAW, b"leaf");
    let outsider = join(&first).await;
    let serving = serve(&outsider, [(leaf.cid(), Bytes::from("leaf"))]);
    assert_eq!(outsider.announce(&[leaf.cid()]).await, [true]);

    let (a, _a) = open(&first, |_| {}).await;
    a.add(codec::DAG_CBOR, vec![Value::list([Value::cid(&leaf)]).0.into()]).await.unwrap();
    drop(serving);
    let (b, _b) = open(&join(&first).await, |_| {}).await;
    converge(&a, &b, 1).await;
    assert_eq!(b.block(leaf.cid()).await.unwrap().unwrap(), "leaf");
}

#[tokio::test]
async fn one_unfetchable_document_keeps_its_whole_message_out() {
    let network = start(|_| {}).await;
    let (set, _folder) = open(&network, |config| config.pin_window = Duration::from_secs(3)).await;
    let (author, topics) = publisher(&network).await;
    let (held, missing) = (document(codec::RAW, b"held"), document(codec::RAW, b"missing"));
    let _held = serve(&author, [(held.cid(), Bytes::from("held"))]);
    topics.publish(Topic::New, announcement(&author, &[held, missing]));
    eventually("the pin fails", async || set.status().counters.pins_failed > 0).await;
    assert_eq!((set.status().count, set.status().bytes), (0, 0));

    let _missing = serve(&author, [(missing.cid(), Bytes::from("missing"))]);
    eventually("the retry passes", async || set.status().count == 2).await;
}

#[tokio::test]
async fn bad_messages_from_the_network_are_dropped_and_counted() {
    let network = start(|_| {}).await;
    let (set, _folder) = open(&network, |_| {}).await;
    let (author, topics) = publisher(&network).await;
    let (good, mut forged) = (announcement(&author, &[]), announcement(&author, &[]));
    *forged.last_mut().unwrap() ^= 1;
    let trailing = [good.clone(), vec![0]].concat();
    let anothers = announcement(&start(|_| {}).await, &[]);
    for message in [good.clone(), good, forged, trailing, anothers, vec![0; wire::MAX_MESSAGE + 1]]
    {
        topics.publish(Topic::New, message);
    }
    let causes = ["duplicate", "signature", "cbor", "author", "size"];
    let expected = causes.map(|cause| (cause.to_owned(), 1)).into();
    eventually("all are counted", async || set.status().counters.dropped == expected).await;
    assert_eq!(set.status().counters.received["new"], 1);
}

#[tokio::test]
async fn a_peer_cannot_make_a_set_store_past_its_limits() {
    let limits: [fn(&mut Config); 3] = [
        |config| config.max_documents = 1,
        |config| config.max_bytes = 1500,
        |config| config.max_document_bytes = 999,
    ];
    for limit in limits {
        let network = start(|_| {}).await;
        let (set, _folder) = open(&network, limit).await;
        let (author, topics) = publisher(&network).await;
        let blocks = [1, 2].map(|byte| Bytes::from(vec![byte; 1000]));
        let listed = blocks.each_ref().map(|block| document(codec::RAW, block));
        let _serving = serve(&author, listed.iter().map(Document::cid).zip(blocks));
        topics.publish(Topic::New, announcement(&author, &listed));
        eventually("the pin fails", async || set.status().counters.pins_failed == 1).await;
        assert_eq!((set.status().count, set.status().bytes), (0, 0));
    }
}

#[tokio::test]
async fn proofs_of_presence_and_absence_cross_the_network() {
    let first = start(|_| {}).await;
    let second = join(&first).await;
    let (asker, _a) = open(&first, |_| {}).await;
    let (prover, _b) = open(&second, |_| {}).await;
    let present = prover.add(codec::CBOR, numbers(0..3)).await.unwrap()[1];
    let absent = document(codec::RAW, b"elsewhere");
    let (key, wait) = (second.identity().key(), Duration::from_secs(120));

    let refusal = asker.prove(absent, &[key], Duration::from_millis(300)).await;
    assert!(matches!(refusal, Err(SyncError::NoProvider(_))));
    assert_eq!(second.announce(&[absent.cid()]).await, [true]);
    for (document, provers, present) in [(present, vec![], true), (absent, vec![key], false)] {
        let claims = asker.prove(document, &provers, wait).await.unwrap();
        assert_eq!(claims, [Claim { prover: key, present, root: prover.status().root, count: 3 }]);
    }
}

#[tokio::test]
async fn a_set_and_its_promised_manifests_survive_a_restart() {
    let network = start(|_| {}).await;
    let (set, folder) = open(&network, |_| {}).await;
    let added = set.add(codec::CBOR, numbers(0..100)).await.unwrap();
    let manifests = [(b"kept", Duration::from_secs(3600)), (b"gone", Duration::ZERO)];
    manifests
        .iter()
        .for_each(|(block, ttl)| set.shared.shelf.manifests.keep(*block, *ttl).unwrap());
    set.close().await;

    let set = SyncSet::open(&network, folder.path(), Config::new("test")).await.unwrap();
    assert_eq!(set.documents(0, 1000), added);
    assert_eq!(set.status().root, Tree::from_iter(added).root());
    for (block, ttl) in manifests {
        let served = set.shared.shelf.manifests.get(Cid::of(codec::CBOR, block)).await;
        assert_eq!(served.is_some(), !ttl.is_zero());
    }
}

#[tokio::test]
async fn a_timer_that_would_spin_or_overflow_is_refused() {
    let (network, folder) = (start(|_| {}).await, tempfile::tempdir().unwrap());
    let changes: [fn(&mut Config); 4] = [
        |config| config.quiet_period = Duration::ZERO..=Duration::ZERO,
        |config| config.reply_wait = Duration::ZERO..=Duration::from_secs(1),
        |config| config.quiet_period = Duration::MAX..=Duration::MAX,
        |config| config.pin_window = Duration::MAX,
    ];
    for change in changes {
        let mut config = Config::new("test");
        change(&mut config);
        let refusal = SyncSet::open(&network, folder.path(), config).await.err();
        assert!(matches!(refusal, Some(SyncError::Timer(_))));
    }
}
