//! Hands plain streams to tasks outside the swarm: inbound Bitswap, and outbound of any protocol.
//!
//! `libp2p-stream` does the same, but drops an inbound stream whenever the one before has not been
//! collected yet. Helia sends each message on a stream of its own, so that would lose blocks.

use std::{
    collections::VecDeque,
    io,
    task::{Context, Poll},
};

use libp2p::{
    Multiaddr, PeerId, Stream, StreamProtocol,
    core::{Endpoint, transport::PortUse, upgrade::ReadyUpgrade},
    swarm::{
        ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm,
        NetworkBehaviour, NotifyHandler, SubstreamProtocol, ToSwarm, handler::ConnectionEvent,
    },
};
use tokio::sync::oneshot;

use crate::bitswap;

type Reply = oneshot::Sender<io::Result<Stream>>;
type Upgrade = ReadyUpgrade<StreamProtocol>;

#[derive(Default)]
pub(super) struct Streams(VecDeque<ToSwarm<(PeerId, Stream), (StreamProtocol, Reply)>>);

impl Streams {
    /// `reply` is dropped if the peer is not connected.
    pub fn open(&mut self, peer_id: PeerId, protocol: StreamProtocol, reply: Reply) {
        let (handler, event) = (NotifyHandler::Any, (protocol, reply));
        self.0.push_back(ToSwarm::NotifyHandler { peer_id, handler, event });
    }
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = (PeerId, Stream);

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(Handler::default())
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(Handler::default())
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    fn on_connection_handler_event(&mut self, peer: PeerId, _: ConnectionId, stream: Stream) {
        self.0.push_back(ToSwarm::GenerateEvent((peer, stream)));
    }

    // The driver polls again after each call that queues something, so no waker is needed.
    fn poll(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<ToSwarm<Self::ToSwarm, (StreamProtocol, Reply)>> {
        self.0.pop_front().map_or(Poll::Pending, Poll::Ready)
    }
}

#[derive(Default)]
pub(super) struct Handler(VecDeque<ConnectionHandlerEvent<Upgrade, Reply, Stream>>);

impl ConnectionHandler for Handler {
    type FromBehaviour = (StreamProtocol, Reply);
    type ToBehaviour = Stream;
    type InboundProtocol = Upgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Reply;

    fn listen_protocol(&self) -> SubstreamProtocol<Upgrade> {
        SubstreamProtocol::new(ReadyUpgrade::new(bitswap::PROTOCOL), ())
    }

    fn poll(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Reply, Stream>> {
        self.0.pop_front().map_or(Poll::Pending, Poll::Ready)
    }

    fn on_behaviour_event(&mut self, (protocol, reply): Self::FromBehaviour) {
        let protocol = SubstreamProtocol::new(ReadyUpgrade::new(protocol), reply);
        self.0.push_back(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol });
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Upgrade, Upgrade, (), Reply>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(inbound) => {
                self.0.push_back(ConnectionHandlerEvent::NotifyBehaviour(inbound.protocol));
            }
            ConnectionEvent::FullyNegotiatedOutbound(outbound) => {
                _ = outbound.info.send(Ok(outbound.protocol));
            }
            ConnectionEvent::DialUpgradeError(failed) => {
                _ = failed.info.send(Err(io::Error::other(failed.error.to_string())));
            }
            _ => {}
        }
    }
}
