//! Gossipsub for the sets. A message is relayed only once its set has accepted it.

use std::collections::HashMap;

use libp2p::{
    PeerId,
    core::ConnectedPoint,
    gossipsub::{self, Event, IdentTopic, MessageAcceptance, MessageId, TopicHash},
    swarm::{ConnectionId, FromSwarm, NetworkBehaviour, behaviour::ConnectionEstablished},
};
use tokio::sync::mpsc;

use super::{Network, driver::Link};
use crate::{
    PeerKey,
    sync::wire::{Fault, Topic},
};

/// What a set has not read beyond this many messages is dropped.
const BACKLOG: usize = 128;

pub(crate) enum Heard {
    Message {
        topic: Topic,
        author: Option<PeerKey>,
        data: Vec<u8>,
        receipt: Receipt,
    },
    /// A peer has joined the set.
    Joined,
}

pub(crate) struct Receipt {
    id: MessageId,
    relay: PeerId,
}

#[derive(Default)]
pub(super) struct Routes(HashMap<TopicHash, (Topic, mpsc::Sender<Heard>)>);

impl Routes {
    pub fn deliver(&self, gossip: &mut gossipsub::Behaviour, event: Event) {
        match event {
            Event::Message { propagation_source: relay, message_id: id, message } => {
                let author =
                    message.source.and_then(|id| PeerKey::from_peer_id_bytes(&id.to_bytes()));
                let route = self.0.get(&message.topic);
                if let Some((topic, Ok(room))) =
                    route.map(|(topic, set)| (*topic, set.try_reserve()))
                {
                    let (data, receipt) = (message.data, Receipt { id, relay });
                    room.send(Heard::Message { topic, author, data, receipt });
                } else {
                    gossip.report_message_validation_result(&id, &relay, MessageAcceptance::Ignore);
                }
            }
            Event::Subscribed { topic, .. } => {
                if let Some((Topic::New, set)) = self.0.get(&topic) {
                    _ = set.try_send(Heard::Joined);
                }
            }
            _ => {}
        }
    }
}

/// Tells a peer our topics again, when one of its connections has closed and another remains.
///
/// Gossipsub names them only on a peer's first connection. A peer that restarts before we notice the
/// end of its old one would never learn them, and so never publish to us. There is no call for this
/// but the event of a first connection, which without peer scoring does nothing else.
pub(super) fn repeat_topics(
    gossip: &mut gossipsub::Behaviour,
    peer_id: PeerId,
    connection_id: ConnectionId,
    endpoint: &ConnectedPoint,
) {
    gossip.on_swarm_event(FromSwarm::ConnectionEstablished(ConnectionEstablished {
        peer_id,
        connection_id,
        endpoint,
        failed_addresses: &[],
        other_established: 0,
    }));
}

/// The five topics of one set. Dropping it leaves them.
pub(crate) struct Topics {
    link: Link,
    names: [IdentTopic; Topic::ALL.len()],
}

impl Network {
    /// Gives nothing if a set of this name is open already.
    pub(crate) async fn topics(&self, base: &str) -> Option<(Topics, mpsc::Receiver<Heard>)> {
        let names = Topic::ALL.map(|topic| IdentTopic::new(format!("{base}.{}", topic.suffix())));
        let hashes = names.each_ref().map(IdentTopic::hash);
        let (set, heard) = mpsc::channel(BACKLOG);
        let is_free = self.link().ask(move |driver, reply| {
            let is_free = !driver.routes.0.contains_key(&hashes[0]);
            if is_free {
                let gossip = &driver.swarm.behaviour().gossip;
                if gossip.all_peers().any(|(_, topics)| topics.contains(&&hashes[0])) {
                    _ = set.try_send(Heard::Joined);
                }
                let routes = Topic::ALL.map(|topic| (topic, set.clone()));
                driver.routes.0.extend(hashes.into_iter().zip(routes));
            }
            _ = reply.send(is_free);
        });
        is_free.await?.then(|| (Topics { link: self.link().clone(), names }, heard))
    }
}

impl Topics {
    pub fn subscribe(&self, topic: Topic) {
        self.with_gossip(topic, |gossip, name| _ = gossip.subscribe(&name));
    }

    pub fn unsubscribe(&self, topic: Topic) {
        self.with_gossip(topic, |gossip, name| _ = gossip.unsubscribe(&name));
    }

    /// With no one listening the message is lost, and reconciliation makes up for it later.
    pub fn publish(&self, topic: Topic, message: Vec<u8>) {
        self.with_gossip(topic, |gossip, name| {
            if let Err(error) = gossip.publish(name.hash(), message) {
                tracing::debug!(topic = %name, %error, "message not published");
            }
        });
    }

    pub fn settle(&self, Receipt { id, relay }: Receipt, outcome: Result<(), Fault>) {
        let acceptance = match outcome {
            Ok(()) => MessageAcceptance::Accept,
            Err(fault) if fault.is_malformed() => MessageAcceptance::Reject,
            Err(_) => MessageAcceptance::Ignore,
        };
        self.link.send(move |driver| {
            let gossip = &mut driver.swarm.behaviour_mut().gossip;
            gossip.report_message_validation_result(&id, &relay, acceptance);
        });
    }

    /// How many connected peers are in the set.
    pub async fn neighbours(&self) -> usize {
        let hash = self.names[Topic::New as usize].hash();
        let count = self.link.ask(move |driver, reply| {
            let peers = driver.swarm.behaviour().gossip.all_peers();
            _ = reply.send(peers.filter(|(_, topics)| topics.contains(&&hash)).count());
        });
        count.await.unwrap_or(0)
    }

    fn with_gossip(
        &self,
        topic: Topic,
        command: impl FnOnce(&mut gossipsub::Behaviour, IdentTopic) + Send + 'static,
    ) {
        let name = self.names[topic as usize].clone();
        self.link.send(|driver| command(&mut driver.swarm.behaviour_mut().gossip, name));
    }
}

impl Drop for Topics {
    fn drop(&mut self) {
        let names = self.names.clone();
        self.link.send(move |driver| {
            for name in names {
                driver.swarm.behaviour_mut().gossip.unsubscribe(&name);
                driver.routes.0.remove(&name.hash());
            }
        });
    }
}
