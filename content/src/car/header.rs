//! The dag-cbor map at the start of a CAR.

use std::convert::Infallible;

use minicbor::data::Tag;
use minicbor::decode::Error;
use minicbor::{Decoder, Encoder};

use super::CarError;
use crate::dag::cbor::{LINK_TAG, definite, read_link, scan_value};
use crate::{Cid, varint};

pub(super) enum Header {
    V1 {
        roots: Vec<Cid>,
    },
    /// The pragma that stands before the fixed header of version 2.
    V2,
}

/// The start of a CARv1 with this one root, length prefix included.
pub fn encode(root: &Cid) -> Vec<u8> {
    let map = encode_map(root).expect("a Vec takes any write");
    let mut header = Vec::with_capacity(map.len() + 2);
    varint::push(&mut header, map.len() as u64);
    header.extend(map);
    header
}

fn encode_map(root: &Cid) -> Result<Vec<u8>, minicbor::encode::Error<Infallible>> {
    let link = [&[0], &root.to_bytes()[..]].concat();
    let mut map = Encoder::new(Vec::new());
    map.map(2)?.str("roots")?.array(1)?.tag(Tag::new(LINK_TAG))?.bytes(&link)?;
    map.str("version")?.u8(1)?;
    Ok(map.into_writer())
}

pub(super) const NO_HEADER: CarError = CarError::Header("it does not begin with a CAR header");

pub(super) fn decode(bytes: &[u8]) -> Result<Header, CarError> {
    match decode_map(bytes).map_err(|_| NO_HEADER)? {
        (Some(1), Some(roots)) => Ok(Header::V1 { roots }),
        (Some(1), None) => Err(CarError::Header("its header has no list of roots")),
        (Some(2), _) => Ok(Header::V2),
        _ => Err(CarError::Header("its version is neither 1 nor 2")),
    }
}

fn decode_map(bytes: &[u8]) -> Result<(Option<u64>, Option<Vec<Cid>>), Error> {
    let mut map = Decoder::new(bytes);
    let (mut version, mut roots) = (None, None);
    for _ in 0..definite(map.map()?)? {
        match map.str()? {
            "version" => version = Some(map.u64()?),
            "roots" => {
                let links = (0..definite(map.array()?)?).map(|_| Ok(read_link(&mut map)?.cid));
                roots = Some(links.collect::<Result<_, Error>>()?);
            }
            _ => scan_value(&mut map, &mut drop)?,
        }
    }
    if map.position() < bytes.len() {
        return Err(Error::message("bytes follow the header"));
    }
    Ok((version, roots))
}
