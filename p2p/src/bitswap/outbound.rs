//! A stream to one peer that is open while there is something to send.

use std::{io, time::Duration};

use futures::AsyncWriteExt;
use libp2p::{PeerId, Stream};
use tokio::{
    sync::Notify,
    time::{Instant, timeout},
};

use super::{PROTOCOL, message::Message};
use crate::network::Link;

/// Helia resets a stream that has been silent for ten seconds, and what is written then is lost.
const IDLE_TIME: Duration = Duration::from_secs(2);
const SEND_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Outbound {
    link: Link,
    peer: PeerId,
    /// With the time of its last use.
    stream: Option<(Stream, Instant)>,
}

impl Outbound {
    pub fn new(link: Link, peer: PeerId) -> Self {
        Self { link, peer, stream: None }
    }

    pub async fn send(&mut self, message: Message) -> io::Result<()> {
        let frame = message.frame();
        self.close_if_idle().await;
        let was_open = self.stream.is_some();
        match timeout(SEND_TIMEOUT, self.write(&frame)).await? {
            // The peer may have closed the stream since its last use.
            Err(_) if was_open => timeout(SEND_TIMEOUT, self.write(&frame)).await?,
            outcome => outcome,
        }
    }

    /// Waits for `work`. While the stream is open or `is_watchful`, it returns now and then anyway.
    pub async fn rest(&mut self, work: &Notify, is_watchful: bool) {
        if self.stream.is_none() && !is_watchful {
            work.notified().await;
        } else if timeout(IDLE_TIME, work.notified()).await.is_err() {
            self.close_if_idle().await;
        }
    }

    async fn write(&mut self, frame: &[u8]) -> io::Result<()> {
        let mut stream = match self.stream.take() {
            Some((stream, _)) => stream,
            None => self.link.open(self.peer, PROTOCOL).await?,
        };
        stream.write_all(frame).await?;
        stream.flush().await?;
        self.stream = Some((stream, Instant::now()));
        Ok(())
    }

    async fn close_if_idle(&mut self) {
        if let Some((mut stream, _)) = self.stream.take_if(|(_, used)| used.elapsed() >= IDLE_TIME)
        {
            _ = timeout(SEND_TIMEOUT, stream.close()).await;
        }
    }
}
