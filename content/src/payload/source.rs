//! Where a payload's bytes come from.

use std::sync::Mutex;

use super::PayloadError;

/// Numbered files that can be read at any offset. A browser supplies its own.
pub trait Source: Send + Sync + 'static {
    /// Fills `buffer` from `file`. A read never goes past the size that was given for the file.
    fn read_at(&self, file: usize, offset: u64, buffer: &mut [u8]) -> Result<(), PayloadError>;
}

/// Files in memory.
impl<B: AsRef<[u8]> + Send + Sync + 'static> Source for Vec<B> {
    fn read_at(&self, file: usize, offset: u64, buffer: &mut [u8]) -> Result<(), PayloadError> {
        let span = || self.get(file)?.as_ref().get(offset.try_into().ok()?..)?.get(..buffer.len());
        let span = span().ok_or(PayloadError::OutOfRange)?;
        buffer.copy_from_slice(span);
        Ok(())
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Span {
    pub file: usize,
    pub offset: u64,
    pub length: u64,
}

/// Bytes of our own around a span of a source file. Every section of a payload has this form.
#[derive(Default)]
pub(crate) struct Recipe {
    pub before: Vec<u8>,
    pub span: Span,
    pub after: Vec<u8>,
}

impl Recipe {
    pub(crate) fn size(&self) -> u64 {
        (self.before.len() + self.after.len()) as u64 + self.span.length
    }

    /// Fills as much of `buffer` as there are bytes from `offset` on, and returns the rest of it.
    pub(crate) fn read_at<'a>(
        &self,
        source: &dyn Source,
        mut offset: u64,
        mut buffer: &'a mut [u8],
    ) -> Result<&'a mut [u8], PayloadError> {
        let Span { file, offset: start, length } = self.span;
        for part in [Some(&self.before), None, Some(&self.after)] {
            let size = part.map_or(length, |bytes| bytes.len() as u64);
            let count = size.saturating_sub(offset).min(buffer.len() as u64) as usize;
            let filled;
            (filled, buffer) = buffer.split_at_mut(count);
            match part {
                _ if count == 0 => {}
                Some(bytes) => filled.copy_from_slice(&bytes[offset as usize..][..count]),
                None => source.read_at(file, start + offset, filled)?,
            }
            offset = offset.saturating_sub(size);
        }
        Ok(buffer)
    }
}

/// Told the bytes done and the bytes in all. Calls come from any thread, one at a time.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// Adds up the work of several threads, so that the count that is reported never falls.
pub(crate) struct Meter<'a> {
    done: Mutex<u64>,
    total: u64,
    progress: Progress<'a>,
}

impl<'a> Meter<'a> {
    pub(crate) fn new(total: u64, progress: Progress<'a>) -> Self {
        progress(0, total);
        Self { done: Mutex::new(0), total, progress }
    }

    pub(crate) fn add(&self, bytes: u64) {
        if let Ok(mut done) = self.done.lock() {
            *done += bytes;
            (self.progress)(*done, self.total);
        }
    }
}

/// How much is read at once where bytes are taken in order.
pub(crate) const WINDOW_SIZE: u64 = 1 << 20;

/// Hands `size` bytes to `consume` in order, while another thread reads the next window.
pub(crate) fn stream<E: From<PayloadError>>(
    size: u64,
    progress: Progress,
    read_at: impl Fn(u64, &mut [u8]) -> Result<(), PayloadError> + Sync,
    mut consume: impl FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let read = |offset: u64, window: &mut Vec<u8>| {
        window.resize((size - offset).min(WINDOW_SIZE) as usize, 0);
        read_at(offset, window)
    };
    let (mut window, mut next, mut end) = (Vec::new(), Vec::new(), 0);
    read(0, &mut window)?;
    loop {
        end += window.len() as u64;
        if end == size {
            return consume(&window).inspect(|()| progress(size, size));
        }
        let mut read_ahead = Ok(());
        beside(|| read_ahead = read(end, &mut next), || consume(&window))?;
        read_ahead?;
        progress(end, size);
        std::mem::swap(&mut window, &mut next);
    }
}

/// Runs `here` on this thread and `elsewhere` on another, if there is one, and waits for both.
fn beside<T>(elsewhere: impl FnOnce() + Send, here: impl FnOnce() -> T) -> T {
    #[cfg(feature = "parallel")]
    return rayon::in_place_scope(|scope| {
        scope.spawn(|_| elsewhere());
        here()
    });
    #[cfg(not(feature = "parallel"))]
    {
        elsewhere();
        here()
    }
}
