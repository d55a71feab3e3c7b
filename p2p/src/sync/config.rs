use std::{collections::BTreeSet, ops::RangeInclusive, time::Duration};

use crate::PeerKey;

const LONGEST_TIMER: Duration = Duration::from_secs(365 * 24 * 3600);

/// How one set is kept. [`Config::new`] gives the protocol's suggested figures.
///
/// No timer may be over a year, and only `back_off` and `reply_jitter` may be zero.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The base of the set's topics: 1 to 119 characters.
    pub name: String,
    /// If given, the messages of every other author are dropped.
    pub trusted: Option<BTreeSet<PeerKey>>,
    /// Whether to answer requests for proofs.
    pub prover: bool,
    /// The set grows no further than this.
    pub max_documents: usize,
    /// Nor do its stored blocks.
    pub max_bytes: u64,
    /// The most that one document's whole DAG may hold.
    pub max_document_bytes: u64,
    /// A longer list goes by manifest, as does one that would not fit a message.
    pub max_inline: usize,
    /// The wait before asking a peer whose root differs.
    pub back_off: RangeInclusive<Duration>,
    /// The wait before answering.
    pub reply_jitter: RangeInclusive<Duration>,
    /// The silence after which a keepalive goes out.
    pub quiet_period: RangeInclusive<Duration>,
    /// The wait for an answer: the first figure, doubling up to the second.
    pub reply_wait: RangeInclusive<Duration>,
    /// How long one block of a message may take to arrive.
    pub pin_window: Duration,
    /// How long a manifest that we name stays available.
    pub manifest_ttl: Duration,
}

impl Config {
    pub fn new(name: impl Into<String>) -> Self {
        let (seconds, millis) = (Duration::from_secs, Duration::from_millis);
        Self {
            name: name.into(),
            trusted: None,
            prover: true,
            max_documents: 4_000_000,
            max_bytes: 16 << 30,
            max_document_bytes: 64 << 20,
            max_inline: usize::MAX,
            back_off: millis(200)..=millis(800),
            reply_jitter: millis(50)..=millis(250),
            quiet_period: seconds(20)..=seconds(60),
            reply_wait: seconds(5)..=seconds(60),
            pin_window: seconds(30),
            manifest_ttl: seconds(3600),
        }
    }

    /// The name of a timer that would make the set spin, or overflow its clock.
    pub(super) fn unusable_timer(&self) -> Option<&'static str> {
        let (zero, tick) = (Duration::ZERO, Duration::from_nanos(1));
        let timers = [
            ("back_off", zero, self.back_off.clone().into_inner()),
            ("reply_jitter", zero, self.reply_jitter.clone().into_inner()),
            ("quiet_period", tick, self.quiet_period.clone().into_inner()),
            ("reply_wait", tick, self.reply_wait.clone().into_inner()),
            ("pin_window", tick, (self.pin_window, self.pin_window)),
            ("manifest_ttl", tick, (self.manifest_ttl, self.manifest_ttl)),
        ];
        timers.into_iter().find_map(|(name, least, (first, last))| {
            (first.min(last) < least || first.max(last) > LONGEST_TIMER).then_some(name)
        })
    }
}
