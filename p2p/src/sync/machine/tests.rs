use holdfast_content::Cid;

use super::*;
use crate::sync::{
    vectors::{document, set},
    wire::{MAX_INLINE, MAX_MANIFEST_ENTRIES, ProofRequest, Request},
};

const SECOND: Duration = Duration::from_secs(1);

fn peer(number: u8) -> Identity {
    Identity::from_secret(&[number; 32])
}

/// One machine, as peer 0, with a clock.
struct Bench {
    machine: Machine,
    now: Duration,
}

impl Bench {
    fn new(documents: usize, configure: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::new("test");
        config.quiet_period = 10_000 * SECOND..=20_000 * SECOND;
        configure(&mut config);
        let mut machine = Machine::new(SECOND, config, peer(0), set(documents), [0; 32]);
        machine.actions.clear();
        Self { machine, now: SECOND }
    }

    fn hear(&mut self, from: u8, payload: Payload) -> Result<Seq, Fault> {
        let seq = self.machine.fresh_seq(self.now);
        let message = wire::sign(&peer(from), &seq, &payload);
        self.machine.receive(self.now, payload.topic(), Some(peer(from).key()), &message)?;
        Ok(seq)
    }

    /// Lets time pass, and gives all actions since the last call.
    fn wait(&mut self, seconds: u32) -> Vec<Action> {
        let end = self.now + seconds * SECOND;
        while self.machine.deadline() <= end {
            self.now = self.now.max(self.machine.deadline());
            self.machine.tick(self.now);
        }
        self.now = end;
        self.machine.actions.drain(..).collect()
    }

    fn published(&mut self, seconds: u32) -> Vec<Envelope> {
        let envelope = |action| match action {
            Action::Publish(topic, message) => Some(Unverified::parse(topic, &message).unwrap()),
            _ => None,
        };
        self.wait(seconds).into_iter().filter_map(envelope).map(|sent| sent.envelope).collect()
    }

    fn pins(&mut self, seconds: u32) -> Vec<Ticket> {
        let pin =
            |action| if let Action::Pin { ticket, .. } = action { Some(ticket) } else { None };
        self.wait(seconds).into_iter().filter_map(pin).collect()
    }

    fn states(&self) -> Vec<PeerState> {
        self.machine.peers().iter().map(|status| status.state).collect()
    }
}

fn announcement(size: usize, listed: &[usize], in_reply_to: Option<Seq>) -> Payload {
    let listing = Listing::Inline(listed.iter().copied().map(document).collect());
    let (root, count) = (set(size).root(), size as u64);
    Payload::Announcement(Announcement { root, count, listing, in_reply_to })
}

fn request(size: usize, to: u8) -> Payload {
    let (root, count, to) = (set(size).root(), size as u64, peer(to).key());
    Payload::Request(Request { root, count, to, prefix: None, peer_root: [0; 32], peer_count: 0 })
}

fn members(numbers: &[usize]) -> Vec<Member> {
    numbers.iter().map(|number| document(*number).into()).collect()
}

#[test]
fn a_differing_root_leads_through_a_request_and_its_reply_back_to_stable() {
    let mut bench = Bench::new(1, |_| {});
    bench.hear(1, announcement(3, &[], None)).unwrap();
    assert_eq!(bench.wait(0), [Action::Subscribe(Topic::Dif)]);
    assert_eq!(bench.states(), [PeerState::Diverged]);

    let [asked] = bench.published(1).try_into().unwrap();
    assert!(matches!(asked.payload, Payload::Request(Request { peer_count: 3, prefix: None, .. })));
    assert_eq!(bench.states(), [PeerState::Reconciling]);

    bench.hear(1, announcement(3, &[0, 1, 2], Some(asked.seq))).unwrap();
    let Ok([Action::Pin { ticket, listing, .. }]) = <[_; 1]>::try_from(bench.wait(20)) else {
        panic!("a fetch under way holds the timeout back")
    };
    assert_eq!(listing, Listing::Inline(vec![document(1), document(2)]));
    bench.machine.pinned(bench.now, ticket, members(&[1, 2]));
    assert_eq!(bench.wait(600), [Action::Unsubscribe(Topic::Dif)]);
    assert_eq!(bench.states(), [PeerState::Stable]);
}

#[test]
fn parity_during_the_back_off_sends_nothing() {
    let mut bench = Bench::new(1, |_| {});
    bench.hear(1, announcement(2, &[], None)).unwrap();
    bench.hear(2, announcement(2, &[1], None)).unwrap();
    let [ticket] = bench.pins(0).try_into().unwrap();
    bench.machine.pinned(bench.now, ticket, members(&[1]));
    assert_eq!(bench.published(600), []);
}

#[test]
fn a_silent_peer_is_asked_five_times_with_doubling_waits_and_then_forgotten() {
    let mut bench = Bench::new(0, |_| {});
    bench.hear(1, announcement(1, &[], None)).unwrap();
    let asked_at = Vec::from_iter((0..600).filter(|_| !bench.published(1).is_empty()));
    assert_eq!(asked_at.len(), 5);
    for (times, wait) in asked_at.windows(2).zip([5, 10, 20, 40]) {
        assert!((wait..=wait + 1).contains(&(times[1] - times[0])), "{asked_at:?}");
    }
    assert_eq!(bench.states(), []);
}

#[test]
fn the_root_in_a_request_makes_the_responder_ask_back() {
    let mut bench = Bench::new(0, |_| {});
    let seq = bench.hear(1, request(2, 0)).unwrap();
    let sent = bench.published(1);
    assert!(sent.iter().any(|envelope| envelope.payload == announcement(0, &[], Some(seq))));
    assert!(sent.iter().any(|envelope| envelope.payload.topic() == Topic::Syn));
}

#[test]
fn a_bystander_keeps_quiet_and_relays_replies_for_a_minute() {
    let mut bench = Bench::new(2, |_| {});
    bench.hear(1, request(2, 2)).unwrap();
    assert_eq!(bench.wait(59), [Action::Subscribe(Topic::Dif)]);
    assert_eq!(bench.wait(1), [Action::Unsubscribe(Topic::Dif)]);
}

#[test]
fn only_a_reply_with_our_own_root_cancels_ours() {
    for (their_size, replies) in [(2, 0), (1, 1)] {
        let mut bench = Bench::new(2, |_| {});
        let seq = bench.hear(1, request(0, 0)).unwrap();
        bench.hear(2, announcement(their_size, &[0], Some(seq))).unwrap();
        let actions = bench.wait(1);
        assert_eq!(actions.iter().filter(|a| matches!(a, Action::Provide { .. })).count(), replies);
    }
}

#[test]
fn additions_wait_for_the_dht_and_gather_meanwhile() {
    let mut bench = Bench::new(0, |_| {});
    (0..3).for_each(|number| bench.machine.add(members(&[number])));
    let [Action::Provide { ticket, .. }] = bench.wait(100)[..] else { panic!() };
    bench.machine.provided(bench.now, ticket);
    let [Action::Publish(Topic::New, _), Action::Provide { documents, .. }] = &bench.wait(0)[..]
    else {
        panic!()
    };
    assert_eq!(*documents, [document(2), document(1)]);
}

#[test]
fn lists_of_the_longest_cids_keep_messages_and_manifests_within_their_limits() {
    for (length, messages) in [(MAX_INLINE, 1), (MAX_INLINE + 1, 1), (MAX_MANIFEST_ENTRIES + 1, 2)]
    {
        let mut bench = Bench::new(0, |_| {});
        let longest = |_| Document::new((1 << 35) - 1, bench.machine.rng.random()).unwrap();
        bench.machine.outbox.unannounced = (0..length).map(longest).collect();
        bench.machine.prepare_announcement();
        let Some(Action::Provide { ticket, manifests, .. }) = bench.machine.next_action() else {
            panic!()
        };
        assert_eq!(manifests.is_empty(), length == MAX_INLINE);
        assert!(manifests.iter().all(|manifest| manifest.len() <= 2 << 20));
        let listed =
            Vec::from_iter(manifests.iter().flat_map(|m| wire::decode_manifest(m).unwrap()));
        assert!(listed.is_sorted_by_key(|document| document.digest));

        bench.machine.provided(bench.now, ticket);
        let sent = bench.wait(0);
        assert_eq!(sent.len(), messages);
        assert!(sent.iter().all(|a| matches!(a, Action::Publish(_, m) if m.len() <= 1 << 20)));
    }
}

#[test]
fn a_failed_pin_inserts_nothing_and_is_tried_three_times() {
    let mut bench = Bench::new(0, |_| {});
    bench.hear(1, announcement(2, &[0, 1], None)).unwrap();
    for _ in 0..3 {
        let [ticket] = bench.pins(100).try_into().unwrap();
        bench.machine.pin_failed(bench.now, ticket, true);
    }
    assert_eq!(bench.pins(1000), []);
    assert!(bench.machine.tree.is_empty());
}

#[test]
fn any_new_message_restarts_the_quiet_period() {
    let mut bench = Bench::new(1, |config| config.quiet_period = 20 * SECOND..=60 * SECOND);
    for _ in 0..10 {
        assert_eq!(bench.published(19), []);
        bench.hear(1, announcement(1, &[], None)).unwrap();
    }
    assert_eq!(bench.published(60)[0].payload, announcement(1, &[], None));
}

#[test]
fn joining_peers_bring_one_keepalive_forward_in_a_quiet_period() {
    let mut bench = Bench::new(1, |_| {});
    for keepalives in [1, 0, 0] {
        bench.machine.greet(bench.now);
        assert_eq!(bench.published(1).len(), keepalives);
    }
}

#[test]
fn an_untrusted_author_is_dropped_and_counted() {
    let mut bench = Bench::new(0, |config| config.trusted = Some([peer(1).key()].into()));
    assert_eq!(bench.hear(2, announcement(1, &[0], None)), Err(Fault::Untrusted));
    assert_eq!(bench.hear(2, request(1, 0)), Err(Fault::Untrusted));
    assert_eq!(bench.wait(100), []);
    assert_eq!(bench.machine.counters.dropped["untrusted"], 2);
    bench.hear(1, announcement(1, &[0], None)).unwrap();
    assert_eq!(bench.pins(0).len(), 1);
}

#[test]
fn a_flood_of_requests_is_cut_off_and_earns_one_reply() {
    let mut bench = Bench::new(0, |_| {});
    let accepted = (0..150).filter(|_| bench.hear(1, request(0, 0)).is_ok()).count();
    assert_eq!(accepted as u64, remotes::MESSAGE_BURST);
    assert_eq!(bench.machine.counters.dropped["rate"], 50);
    assert_eq!(bench.published(1).len(), 1);
    bench.hear(2, request(0, 0)).unwrap();
}

#[test]
fn many_peers_cannot_queue_replies_or_fetches_without_bound() {
    let mut bench = Bench::new(0, |_| {});
    (1..=40).for_each(|from| _ = bench.hear(from, request(0, 0)).unwrap());
    assert_eq!(bench.published(1).len(), outbox::MAX_REPLIES);

    (0..100).for_each(|number| _ = bench.hear(1, announcement(1, &[number], None)).unwrap());
    assert_eq!(bench.machine.counters.pins_queued as usize, pins::MAX_QUEUED_PER_AUTHOR);
    assert_eq!(bench.pins(0).len(), 1);
    (2..=40).for_each(|from| _ = bench.hear(from, announcement(1, &[0], None)).unwrap());
    assert_eq!(bench.pins(0).len(), 3);
}

#[test]
fn a_prover_joins_answers_and_leaves_and_the_asker_verifies() {
    let mut prover = Bench::new(3, |_| {});
    for (asked, present) in [(document(1), true), (document(3), false)] {
        let config = Config { prover: false, ..Config::new("test") };
        let mut asker =
            Machine::new(SECOND, config, peer(1), Tree::default(), [present.into(); 32]);
        let ticket = asker.ask(SECOND, asked, None);
        asker.tick(2 * SECOND);
        let Some(Action::Publish(topic, question)) = asker.actions.pop_back() else { panic!() };
        prover.machine.receive(prover.now, topic, Some(peer(1).key()), &question).unwrap();
        let [Action::Subscribe(Topic::Prf), Action::Publish(topic, answer), Action::Unsubscribe(_)] =
            &prover.wait(1)[..]
        else {
            panic!()
        };
        asker.receive(3 * SECOND, *topic, Some(peer(0).key()), answer).unwrap();
        let claim = Claim { prover: peer(0).key(), present, root: set(3).root(), count: 3 };
        assert_eq!(asker.actions.pop_back(), Some(Action::Proven(ticket, claim)));
    }
}

#[test]
fn no_proof_goes_out_unless_we_are_a_listed_prover_and_the_key_is_usable() {
    let document = Cid::of(0x55, b"asked").try_into().unwrap();
    let ask =
        |recipient, provers| Payload::ProofRequest(ProofRequest { document, recipient, provers });
    for (prover, question, answers) in [
        (true, ask([9; 32], Some(vec![peer(0).key()])), 1),
        (false, ask([9; 32], None), 0),
        (true, ask([9; 32], Some(vec![peer(2).key()])), 0),
        (true, ask([9; 32], Some(vec![])), 0),
        (true, ask([0; 32], None), 0),
    ] {
        let mut bench = Bench::new(1, |config| config.prover = prover);
        bench.hear(1, question).unwrap();
        assert_eq!(bench.published(1).len(), answers);
    }
}
