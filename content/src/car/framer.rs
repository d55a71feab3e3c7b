//! Splits a CAR into its sections without holding or checking any block.

use super::CarError;
use super::header::{self, Header, NO_HEADER};
use crate::{Cid, Link, varint};

const MAX_HEADER_SIZE: u64 = 1 << 20;
const V2_HEADER_SIZE: usize = 40;
/// Version, codec, hash code and digest length, then the longest digest.
const MAX_CID_SIZE: usize = 1 + 10 + 10 + 2 + crate::limits::MAX_DIGEST_SIZE;

pub(crate) enum Frame<'a> {
    /// A block of `size` bytes begins at `offset` of the input.
    Start {
        cid: Cid,
        offset: u64,
        size: u64,
    },
    Data(&'a [u8]),
    End(Cid),
}

#[derive(Default)]
pub(crate) struct Framer {
    state: State,
    /// The part of a length, header or CID that has arrived so far.
    partial: Vec<u8>,
    offset: u64,
    /// Where the inner CARv1 of a CARv2 ends. An index may follow, which is not read.
    end: Option<u64>,
    roots: Option<Vec<Cid>>,
}

#[derive(Default, Clone, Copy)]
enum State {
    #[default]
    HeaderLength,
    Header {
        size: usize,
    },
    V2Header,
    V2Gap {
        until: u64,
    },
    SectionLength,
    SectionCid {
        section_size: u64,
    },
    Block {
        cid: Cid,
        remaining: u64,
    },
    Padding,
}

impl Framer {
    pub(crate) fn roots(&self) -> Option<&[Cid]> {
        self.roots.as_deref()
    }

    /// Takes bytes from the front of `input` up to the next frame; `None` once it is all taken.
    pub(crate) fn next<'a>(&mut self, input: &mut &'a [u8]) -> Result<Option<Frame<'a>>, CarError> {
        loop {
            if let State::Block { cid, remaining: 0 } = self.state {
                self.state = State::SectionLength;
                return Ok(Some(Frame::End(cid)));
            }
            let allowed = self.end.map_or(u64::MAX, |end| end - self.offset);
            if allowed == 0 {
                *input = &[];
            }
            if input.is_empty() {
                return Ok(None);
            }
            let mut window = &input[..clamp(allowed, input.len())];
            let available = window.len();
            let frame = self.advance(&mut window)?;
            *input = &input[available - window.len()..];
            if frame.is_some() {
                return Ok(frame);
            }
        }
    }

    pub(crate) fn finish(&self) -> Result<(), CarError> {
        let is_between_sections =
            matches!(self.state, State::SectionLength | State::Padding) && self.partial.is_empty();
        if self.offset == 0 {
            Err(CarError::Header("it is empty"))
        } else if is_between_sections && self.end.is_none_or(|end| end == self.offset) {
            Ok(())
        } else if self.roots.is_none() && self.end.is_none() {
            Err(CarError::Header("it ends before a CAR header does"))
        } else {
            Err(CarError::Truncated { offset: self.offset })
        }
    }

    fn advance<'a>(&mut self, input: &mut &'a [u8]) -> Result<Option<Frame<'a>>, CarError> {
        match self.state {
            State::HeaderLength => match self.take_length(input).map_err(|_| NO_HEADER)? {
                Some(size @ 1..=MAX_HEADER_SIZE) => {
                    self.state = State::Header { size: size as usize }
                }
                Some(_) => return Err(NO_HEADER),
                None => {}
            },
            State::Header { size } => {
                if let Some(bytes) = self.take_whole(input, size) {
                    self.read_header(&bytes)?;
                }
            }
            State::V2Header => {
                if let Some(bytes) = self.take_whole(input, V2_HEADER_SIZE) {
                    self.read_v2_header(&bytes)?;
                }
            }
            State::V2Gap { until } => {
                self.take(input, until - self.offset);
                if self.offset == until {
                    self.state = State::HeaderLength;
                }
            }
            State::SectionLength => match self.take_length(input) {
                Ok(Some(0)) => self.state = State::Padding,
                Ok(Some(section_size)) => self.state = State::SectionCid { section_size },
                Ok(None) => {}
                Err(varint::Malformed) => return Err(self.damaged("a section has no valid length")),
            },
            State::SectionCid { section_size } => return self.read_cid(input, section_size),
            State::Block { cid, remaining } => {
                let bytes = self.take(input, remaining);
                self.state = State::Block { cid, remaining: remaining - bytes.len() as u64 };
                return Ok(Some(Frame::Data(bytes)));
            }
            State::Padding => {
                self.take(input, input.iter().take_while(|&&byte| byte == 0).count() as u64);
                if !input.is_empty() {
                    return Err(self.damaged("data follows the zero padding"));
                }
            }
        }
        Ok(None)
    }

    fn read_header(&mut self, bytes: &[u8]) -> Result<(), CarError> {
        self.state = match header::decode(bytes)? {
            Header::V1 { roots } => {
                self.roots = Some(roots);
                State::SectionLength
            }
            Header::V2 if self.end.is_none() => State::V2Header,
            Header::V2 => return Err(CarError::Header("a CARv2 holds another CARv2")),
        };
        Ok(())
    }

    fn read_v2_header(&mut self, bytes: &[u8]) -> Result<(), CarError> {
        let (words, _) = bytes.as_chunks();
        let (start, size) = (u64::from_le_bytes(words[2]), u64::from_le_bytes(words[3]));
        let end = start.checked_add(size).filter(|_| start >= self.offset);
        self.end = Some(end.ok_or(CarError::Header("its data is at an impossible offset"))?);
        self.state = State::V2Gap { until: start };
        Ok(())
    }

    /// A CID's length shows only as it is parsed, so look ahead and take no more than it has.
    fn read_cid(
        &mut self,
        input: &mut &[u8],
        section_size: u64,
    ) -> Result<Option<Frame<'static>>, CarError> {
        let (held, longest) = (self.partial.len(), clamp(section_size, MAX_CID_SIZE));
        self.partial.extend_from_slice(&input[..input.len().min(longest - held)]);
        match Link::read_prefix(&self.partial) {
            Ok((Link { cid, .. }, length)) => {
                self.take(input, (length - held) as u64);
                self.partial.clear();
                let size = section_size - length as u64;
                self.state = State::Block { cid, remaining: size };
                Ok(Some(Frame::Start { cid, offset: self.offset, size }))
            }
            Err(_) if self.partial.len() == longest => Err(CarError::Section {
                offset: self.offset - held as u64,
                reason: "a section does not begin with a valid CID",
            }),
            Err(_) => {
                self.take(input, (self.partial.len() - held) as u64);
                Ok(None)
            }
        }
    }

    fn take<'a>(&mut self, input: &mut &'a [u8], at_most: u64) -> &'a [u8] {
        let (taken, rest) = input.split_at(clamp(at_most, input.len()));
        *input = rest;
        self.offset += taken.len() as u64;
        taken
    }

    fn take_whole(&mut self, input: &mut &[u8], size: usize) -> Option<Vec<u8>> {
        let taken = self.take(input, (size - self.partial.len()) as u64);
        self.partial.extend_from_slice(taken);
        (self.partial.len() == size).then(|| std::mem::take(&mut self.partial))
    }

    fn take_length(&mut self, input: &mut &[u8]) -> Result<Option<u64>, varint::Malformed> {
        let byte = self.take(input, 1);
        self.partial.extend_from_slice(byte);
        let length = varint::split(&self.partial)?.map(|(length, _)| length);
        if length.is_some() {
            self.partial.clear();
        }
        Ok(length)
    }

    fn damaged(&self, reason: &'static str) -> CarError {
        CarError::Section { offset: self.offset, reason }
    }
}

fn clamp(wanted: u64, available: usize) -> usize {
    wanted.min(available as u64) as usize
}
