//! Relays that carry all traffic between some peers, so that a test can split their network.
//!
//! Each peer announces its relay's address and no other. libp2p dials from the port that it listens
//! on, which tells a relay who is calling.

use std::net::Ipv4Addr;

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};

#[derive(Default)]
pub struct Switchboard {
    /// The ports of the peers on each side. With no sides, the network is whole.
    sides: watch::Sender<Vec<Vec<u16>>>,
    relays: JoinSet<()>,
}

impl Switchboard {
    /// Gives the port of a new relay to the peer on `port`.
    pub async fn relay_to(&mut self, port: u16) -> u16 {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let (relay, sides) = (listener.local_addr().unwrap().port(), self.sides.subscribe());
        self.relays.spawn(async move {
            let mut calls = JoinSet::new();
            while let Ok((caller, from)) = listener.accept().await {
                calls.spawn(carry(caller, [from.port(), port], sides.clone()));
            }
        });
        relay
    }

    pub fn split(&self, sides: Vec<Vec<u16>>) {
        self.sides.send_replace(sides);
    }

    pub fn heal(&self) {
        self.split(Vec::new());
    }
}

async fn carry(mut caller: TcpStream, ends: [u16; 2], mut sides: watch::Receiver<Vec<Vec<u16>>>) {
    let is_cut = |sides: &Vec<Vec<u16>>| {
        !sides.is_empty() && !sides.iter().any(|side| ends.iter().all(|end| side.contains(end)))
    };
    let relay = async {
        let mut called = TcpStream::connect((Ipv4Addr::LOCALHOST, ends[1])).await?;
        caller.set_nodelay(true).and(called.set_nodelay(true))?;
        copy_bidirectional(&mut caller, &mut called).await
    };
    tokio::select! {
        biased;
        _ = sides.wait_for(is_cut) => {}
        _ = relay => {}
    }
}
