//! Makes blocks and CARs by hand, with none of the encoders under test.

use std::collections::HashMap;

use holdfast_content::{Cid, codec};

pub fn varint(value: u64) -> Vec<u8> {
    unsigned_varint::encode::u64(value, &mut Default::default()).to_vec()
}

pub fn number(field: u8, value: u64) -> Vec<u8> {
    [vec![field << 3], varint(value)].concat()
}

pub fn bytes(field: u8, value: &[u8]) -> Vec<u8> {
    [&[field << 3 | 2], &varint(value.len() as u64)[..], value].concat()
}

/// A dag-pb node whose links are names and binary CIDs.
pub fn pb(links: &[(&str, Vec<u8>)], data: &[u8]) -> Vec<u8> {
    let link = |(name, cid): &(&str, Vec<u8>)| {
        bytes(2, &[bytes(1, cid), bytes(2, name.as_bytes())].concat())
    };
    links.iter().flat_map(link).chain(bytes(1, data)).collect()
}

pub fn cbor_link(cid: &[u8]) -> Vec<u8> {
    let head =
        if cid.len() < 23 { vec![0x41 + cid.len() as u8] } else { vec![0x58, 1 + cid.len() as u8] };
    [&[0xd8, 42], &head[..], &[0], cid].concat()
}

pub fn cbor_list(links: &[Cid]) -> Vec<u8> {
    let items = links.iter().flat_map(|cid| cbor_link(&cid.to_bytes()));
    std::iter::once(0x80 + links.len() as u8).chain(items).collect()
}

pub fn header(roots: &[Cid]) -> Vec<u8> {
    let map = [b"\xa2\x65roots", &cbor_list(roots)[..], b"\x67version\x01"].concat();
    [varint(map.len() as u64), map].concat()
}

pub fn section(cid: &[u8], block: &[u8]) -> Vec<u8> {
    [&varint((cid.len() + block.len()) as u64), cid, block].concat()
}

pub fn as_v2(v1: &[u8]) -> Vec<u8> {
    let offsets = [60, v1.len() as u64, 60 + v1.len() as u64].map(u64::to_le_bytes).concat();
    [b"\x0a\xa1\x67version\x02", &[0; 16][..], &offsets, &[0; 9], v1, b"an index"].concat()
}

#[derive(Default)]
pub struct Blocks {
    pub by_cid: HashMap<Cid, Vec<u8>>,
    order: Vec<Cid>,
}

impl Blocks {
    pub fn insert(&mut self, cid: Cid, block: &[u8]) -> Cid {
        self.by_cid.insert(cid, block.to_vec());
        self.order.push(cid);
        cid
    }

    pub fn add(&mut self, codec: u64, block: &[u8]) -> Cid {
        self.insert(Cid::of(codec, block), block)
    }

    pub fn raw(&mut self, text: &str) -> Cid {
        self.add(codec::RAW, text.as_bytes())
    }

    pub fn directory(&mut self, entries: &[(&str, Cid)]) -> Cid {
        let links: Vec<_> = entries.iter().map(|(name, cid)| (*name, cid.to_bytes())).collect();
        self.add(codec::DAG_PB, &pb(&links, &number(1, 1)))
    }

    pub fn file(&mut self, data: &[u8], parts: &[(Cid, u64)]) -> Cid {
        let links: Vec<_> = parts.iter().map(|(cid, _)| ("", cid.to_bytes())).collect();
        let sizes: Vec<u8> = parts.iter().flat_map(|&(_, size)| number(4, size)).collect();
        self.add(codec::DAG_PB, &pb(&links, &[number(1, 2), bytes(2, data), sizes].concat()))
    }

    pub fn symlink(&mut self, target: &[u8]) -> Cid {
        self.add(codec::DAG_PB, &pb(&[], &[number(1, 4), bytes(2, target)].concat()))
    }

    pub fn car_of(&self, roots: &[Cid], cids: &[Cid]) -> Vec<u8> {
        let sections = cids.iter().flat_map(|cid| section(&cid.to_bytes(), &self.by_cid[cid]));
        header(roots).into_iter().chain(sections).collect()
    }

    /// Every block, children first.
    pub fn car(&self, root: Cid) -> Vec<u8> {
        self.car_of(&[root], &self.order)
    }
}
