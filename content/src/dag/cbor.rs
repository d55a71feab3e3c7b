//! Links and paths in dag-cbor.

use minicbor::Decoder;
use minicbor::data::Type;
use minicbor::decode::Error;

use super::{Link, Lookup};

pub(crate) const LINK_TAG: u64 = 42;

const INVALID: &str = "it is not valid dag-cbor";

pub(super) fn each_link(block: &[u8], found: &mut dyn FnMut(Link)) -> Result<(), &'static str> {
    let mut decoder = Decoder::new(block);
    scan_value(&mut decoder, found).map_err(|_| INVALID)?;
    if decoder.position() < block.len() { Err("bytes follow its CBOR value") } else { Ok(()) }
}

/// Passes over one value. Counting the items still owed replaces recursion, so any depth is safe.
pub(crate) fn scan_value(decoder: &mut Decoder, found: &mut dyn FnMut(Link)) -> Result<(), Error> {
    let mut owed: u64 = 1;
    while owed > 0 {
        let inside = match decoder.datatype()? {
            Type::Array => definite(decoder.array()?)?,
            Type::Map => definite(decoder.map()?)?.saturating_mul(2),
            Type::Tag => read_link(decoder).map(&mut *found).map(|()| 0)?,
            // Filecoin has strings that are not UTF-8, and other implementations read them.
            Type::String => skip_string(decoder).map(|()| 0)?,
            Type::ArrayIndef
            | Type::MapIndef
            | Type::BytesIndef
            | Type::StringIndef
            | Type::Break => definite(None)?,
            _ => decoder.skip().map(|()| 0)?,
        };
        owed = (owed - 1).saturating_add(inside);
    }
    Ok(())
}

pub(crate) fn definite(length: Option<u64>) -> Result<u64, Error> {
    length.ok_or_else(|| Error::message("indefinite length"))
}

/// A string's head is a number's head under another major type.
fn skip_string(decoder: &mut Decoder) -> Result<(), Error> {
    let rest = &decoder.input()[decoder.position()..];
    let mut head = [0; 9];
    let available = rest.len().min(head.len());
    head[..available].copy_from_slice(&rest[..available]);
    head[0] &= 0x1f;
    let mut number = Decoder::new(&head[..available]);
    let end = number.u64()?.saturating_add(number.position() as u64);
    if end > rest.len() as u64 {
        return Err(Error::end_of_input());
    }
    decoder.set_position(decoder.position() + end as usize);
    Ok(())
}

pub(crate) fn read_link(decoder: &mut Decoder) -> Result<Link, Error> {
    match (decoder.tag()?.as_u64(), decoder.bytes()?) {
        (LINK_TAG, [0, cid @ ..]) => Link::from_bytes(cid).map_err(Error::message),
        _ => Err(Error::message("not a link")),
    }
}

pub(crate) fn lookup(block: &[u8], names: &[String]) -> Result<Lookup, &'static str> {
    follow(&mut Decoder::new(block), names).map_err(|_| INVALID)
}

fn follow(decoder: &mut Decoder, names: &[String]) -> Result<Lookup, Error> {
    for position in 0..=names.len() {
        if decoder.datatype()? == Type::Tag {
            return Ok(Lookup::Link(read_link(decoder)?, position));
        }
        if let Some(name) = names.get(position)
            && !enter(decoder, name)?
        {
            return Ok(Lookup::Missing(position));
        }
    }
    Ok(Lookup::Value)
}

/// Moves to the member `name` of the map or list at the cursor, if it has one.
fn enter(decoder: &mut Decoder, name: &str) -> Result<bool, Error> {
    match (decoder.datatype()?, name.parse::<u64>()) {
        (Type::Map, _) => {
            for _ in 0..definite(decoder.map()?)? {
                if decoder.str()? == name {
                    return Ok(true);
                }
                scan_value(decoder, &mut drop)?;
            }
            Ok(false)
        }
        (Type::Array, Ok(index)) if index < definite(decoder.array()?)? => {
            (0..index).try_for_each(|_| scan_value(decoder, &mut drop)).map(|()| true)
        }
        _ => Ok(false),
    }
}
