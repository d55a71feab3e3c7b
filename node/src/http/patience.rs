//! Cuts off clients that are silent or slow.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Instant, Sleep},
};

use crate::Limits;

/// How much longer the node will wait for a client. Waiting spends it, and bytes earn it back.
pub(super) struct Patience {
    left: Duration,
    most: Duration,
    bytes_a_second: u64,
}

impl Patience {
    pub fn new(limits: &Limits) -> Self {
        Self { left: limits.idle, most: limits.idle, bytes_a_second: limits.slowest }
    }

    /// Accounts for a wait that brought `bytes`. Returns whether any patience is left.
    pub fn after(&mut self, waited: Duration, bytes: usize) -> bool {
        let earned = match bytes {
            0 => Duration::ZERO,
            _ => Duration::try_from_secs_f64(bytes as f64 / self.bytes_a_second as f64)
                .map_or(self.most, |earned| earned.min(self.most)),
        };
        self.left = (self.left + earned).saturating_sub(waited).min(self.most);
        !self.left.is_zero()
    }
}

/// A socket whose writes fail when the client does not read them fast enough.
pub(super) struct PatientSocket {
    socket: TcpStream,
    patience: Patience,
    /// When the write that is waiting began, and when it will be given up.
    stall: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl PatientSocket {
    pub fn new(socket: TcpStream, limits: &Limits) -> Self {
        Self { socket, patience: Patience::new(limits), stall: None }
    }

    fn watch(
        &mut self,
        context: &mut Context<'_>,
        write: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(Ok(bytes)) = write {
            let waited = self.stall.take().map_or(Duration::ZERO, |(since, _)| since.elapsed());
            self.patience.after(waited, bytes);
        }
        if write.is_ready() {
            return write;
        }
        let left = self.patience.left;
        let (_, deadline) =
            self.stall.get_or_insert_with(|| (Instant::now(), Box::pin(tokio::time::sleep(left))));
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for PatientSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for PatientSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.watch(context, write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.socket).poll_write_vectored(context, slices);
        self.watch(context, write)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_tolerated(bytes_each_second: usize) -> usize {
        let mut patience = Patience::new(&Limits::default());
        (0..1000).take_while(|_| patience.after(Duration::from_secs(1), bytes_each_second)).count()
    }

    #[test]
    fn a_trickle_buys_little_more_time_than_silence() {
        assert_eq!(seconds_tolerated(0), 29);
        assert_eq!(seconds_tolerated(1), 30);
        assert_eq!(seconds_tolerated(2048), 59);
        assert_eq!(seconds_tolerated(4096), 1000);
    }
}
