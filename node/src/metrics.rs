//! What `/metrics` reports.

use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::{Metric, Registry},
};

use crate::{
    Error, State,
    index::{HoldState, PayloadState, PinState},
    intake,
};

type Label = [(&'static str, &'static str); 1];

pub(crate) struct Metrics {
    registry: Mutex<Registry>,
    pub requests: Family<[(&'static str, u16); 1], Counter>,
    pub refusals: Family<Label, Counter>,
    pub connections: Gauge,
    pub received_bytes: Counter,
    pub accepted: Counter,
    pub dropped: Counter,
    pub job_failures: Family<Label, Counter>,
    pub chain_time: Gauge,
    uploads: Gauge,
    bytes: Family<Label, Gauge>,
    deposits: Family<Label, Gauge>,
    damaged: Gauge,
    pins: Family<[(&'static str, String); 2], Gauge>,
}

impl Metrics {
    pub fn new() -> Self {
        fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
            let metric = M::default();
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("holdfast");
        let all = &mut registry;
        Self {
            requests: add(all, "http_requests", "Requests answered, by status"),
            refusals: add(all, "refusals", "Error answers of the API and its limits, by code"),
            connections: add(all, "connections", "Open HTTP connections"),
            received_bytes: add(all, "received_bytes", "Payload bytes staged"),
            accepted: add(all, "deposits_accepted", "Deposits accepted on chain"),
            dropped: add(all, "copies_deleted", "Payloads and unfinished uploads deleted"),
            job_failures: add(all, "job_failures", "Failed rounds of background work, by job"),
            chain_time: add(all, "chain_time_seconds", "The chain's clock when it was last read"),
            uploads: add(all, "uploads", "Uploads that are sending now"),
            bytes: add(all, "space_bytes", "Bytes stored, promised to uploads, and free"),
            deposits: add(all, "deposits", "Deposits known to the node, by state"),
            damaged: add(all, "damaged_payloads", "Payloads that wait for repair, up to 500"),
            pins: add(all, "pins", "Pins on other services, by service and state"),
            registry: Mutex::new(registry),
        }
    }

    /// For parts of the node that keep metrics of their own. Names get the prefix `holdfast_`.
    pub fn registry(&self) -> MutexGuard<'_, Registry> {
        self.registry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn encode(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry());
        text
    }
}

/// Brings the gauges that mirror the database up to date.
pub(crate) async fn refresh(state: &State) -> Result<(), Error> {
    let (metrics, index) = (&state.metrics, &state.index);
    metrics.uploads.set(state.uploads.sending() as i64);
    let usage = index.usage(None).await?;
    let free = intake::free_space(state, usage)?;
    for (kind, bytes) in [("stored", usage.stored), ("receiving", usage.receiving), ("free", free)]
    {
        metrics.bytes.get_or_create(&[("kind", kind)]).set(bytes.try_into().unwrap_or(i64::MAX));
    }
    for hold_state in HoldState::ALL {
        let count = index.count_holds(hold_state).await?;
        metrics.deposits.get_or_create(&[("state", hold_state.name())]).set(count);
    }
    metrics.damaged.set(index.payloads(PayloadState::Damaged, 0).await?.len() as i64);
    for service in &state.config.pins {
        for pin_state in PinState::ALL {
            let count = index.count_pins(&service.name, pin_state).await?;
            let labels = [("service", service.name.clone()), ("state", pin_state.name().into())];
            metrics.pins.get_or_create(&labels).set(count);
        }
    }
    Ok(())
}
