use super::{
    peers::{SyncPeer, converged, patiently, tcp},
    switchboard::Switchboard,
};
use crate::harness::free_port;

/// A peer that can be reached only through the switchboard, and knows the two peers before it.
async fn join(board: &mut Switchboard, earlier: &[SyncPeer]) -> SyncPeer {
    let port = free_port();
    let relay = tcp(board.relay_to(port).await);
    let known = earlier.iter().rev().take(2).flat_map(|peer| ["--bootstrap", &peer.address]);
    SyncPeer::start_on(port, &Vec::from_iter(["--announce", &relay].into_iter().chain(known))).await
}

#[tokio::test(flavor = "multi_thread")]
async fn five_processes_converge_after_a_partition_a_kill_and_a_late_join() {
    let (mut board, mut peers, mut all) = (Switchboard::default(), Vec::new(), Vec::new());
    for number in 0..4 {
        let peer = join(&mut board, &peers).await;
        all.extend(peer.add(number..number + 1).await);
        peers.push(peer);
    }
    converged(&peers, 4).await;

    board.split(peers.chunks(2).map(|side| side.iter().map(|peer| peer.port).collect()).collect());
    for (peer, numbers) in peers.iter().zip([100..160, 200..240, 300..320, 400..430]) {
        all.extend(peer.add(numbers).await);
    }
    let (left, right) = (converged(&peers[..2], 104).await, converged(&peers[2..], 54).await);
    assert_ne!(left, right);
    assert_eq!(converged(&peers[..2], 104).await, left, "nothing has crossed the partition");
    board.heal();
    converged(&peers, 154).await;

    let fetched = async |peer: &SyncPeer| peer.status().await["counters"]["bytes_fetched"].take();
    let before = fetched(&peers[1]).await;
    all.extend(peers[0].add(1000..11_000).await);
    patiently("the second peer is fetching", async || fetched(&peers[1]).await != before).await;
    peers[1].kill().await;
    let kept = peers[1].status().await["count"].take();
    assert!(kept == 154 || kept == 10_154, "a message is kept whole or not at all: {kept}");
    peers[1].restart().await;
    converged(&peers, 10_154).await;

    let late = join(&mut board, &peers).await;
    peers.push(late);
    let root = converged(&peers, 10_154).await;

    let late = &peers[4].cli;
    let mut listed: Vec<String> = serde_json::from_value(late.json(&["sync", "ls"]).await).unwrap();
    late.write("all.txt", all.join("\n"));
    assert_eq!(root, late.ok(&["sync", "root", "all.txt"]).await);
    assert_eq!(late.json(&["sync", "cat", &all[154]]).await["hex"], "44000003e8");
    listed.sort();
    all.sort();
    assert!(listed == all);
}
