//! How many periods may be in flight.
//!
//! A challenge is *exposed* until the first part of its answer lands, and is lost if that takes 512
//! blocks. So the limit starts low, grows only while exposures are short, and falls back as soon as
//! one is long, whether the RPC, the cluster or the store is the cause. Once it has grown, periods
//! whose seed is safe on chain make room for others.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

/// Solana's public servers get this many answered in time, with room to spare.
pub(super) const LEAST: usize = 32;
/// If the RPC falls to their pace all at once, the first parts of this many still take under the
/// 100 seconds of 512 blocks.
pub(super) const MOST: usize = 256;
/// Twice what a challenge, its seed and a first part take with slots of 400 ms.
const SHORT: Duration = Duration::from_secs(12);
const LONG: Duration = Duration::from_secs(20);

pub(super) struct Throttle(Mutex<State>);

struct State {
    limit: usize,
    /// When each exposure began, the oldest first.
    exposed: BTreeMap<u64, Instant>,
    count: u64,
    /// How many periods are past their exposure.
    seeded: usize,
}

/// Ends when it is dropped.
pub(super) struct Exposure<'a> {
    throttle: &'a Throttle,
    number: u64,
}

/// The rest of a period, which has until the end of its window. Ends when it is dropped.
pub(super) struct Seeded<'a>(&'a Throttle);

impl Default for Throttle {
    fn default() -> Self {
        Self(Mutex::new(State { limit: LEAST, exposed: BTreeMap::new(), count: 0, seeded: 0 }))
    }
}

impl Throttle {
    pub fn limit(&self) -> usize {
        let state = self.state();
        state.limit + state.seeded.min(state.limit - LEAST)
    }

    /// What held for one burst says nothing of the next.
    pub fn reset(&self) {
        self.state().limit = LEAST;
    }

    pub fn expose(&self) -> Exposure<'_> {
        let mut state = self.state();
        state.count += 1;
        let number = state.count;
        state.exposed.insert(number, Instant::now());
        Exposure { throttle: self, number }
    }

    /// Whether so many are exposed, and one for so long, that whatever can wait should.
    pub fn is_pressed(&self) -> bool {
        let state = self.state();
        state.is_late() && state.exposed.len() > LEAST
    }

    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if state.is_late() {
            state.limit = LEAST;
        }
        state
    }
}

impl State {
    fn is_late(&self) -> bool {
        self.exposed.first_key_value().is_some_and(|(_, began)| began.elapsed() > LONG)
    }
}

impl<'a> Exposure<'a> {
    /// The seed is stored on chain.
    pub fn succeed(self) -> Seeded<'a> {
        let mut state = self.throttle.state();
        if state.exposed.get(&self.number).is_some_and(|began| began.elapsed() <= SHORT) {
            state.limit = MOST.min(state.limit + 1);
        }
        state.seeded += 1;
        Seeded(self.throttle)
    }
}

impl Drop for Exposure<'_> {
    fn drop(&mut self) {
        self.throttle.state().exposed.remove(&self.number);
    }
}

impl Drop for Seeded<'_> {
    fn drop(&mut self) {
        self.0.state().seeded -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aged(throttle: &Throttle, age: Duration) -> Exposure<'_> {
        let exposure = throttle.expose();
        throttle.state().exposed.insert(exposure.number, Instant::now() - age);
        exposure
    }

    #[test]
    fn only_quick_answers_raise_the_limit_and_one_late_answer_brings_it_down() {
        let throttle = Throttle::default();
        drop(throttle.expose());
        aged(&throttle, SHORT + Duration::from_secs(1)).succeed();
        assert_eq!(throttle.limit(), LEAST);
        (0..1000).for_each(|_| drop(throttle.expose().succeed()));
        assert_eq!(throttle.limit(), MOST);
        let _seeded = [(); 10].map(|()| throttle.expose().succeed());
        assert_eq!(throttle.limit(), MOST + 10);

        let late = aged(&throttle, 2 * LONG);
        throttle.expose().succeed();
        assert_eq!((throttle.limit(), throttle.is_pressed()), (LEAST, false));
        let _others = Vec::from_iter((0..LEAST).map(|_| throttle.expose()));
        assert!(throttle.is_pressed());
        late.succeed();
        assert_eq!((throttle.limit(), throttle.is_pressed()), (LEAST, false));
    }
}
