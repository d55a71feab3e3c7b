//! Links and paths in dag-json, where a link is a map of exactly `{"/": "CID"}`.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::{Link, Lookup};

const INVALID: &str = "it is not valid dag-json, or is nested 128 deep or more";

pub(super) fn each_link(block: &[u8], found: &mut dyn FnMut(Link)) -> Result<(), &'static str> {
    let mut json = serde_json::Deserializer::from_slice(block);
    Scan { found, keep_text: false }
        .deserialize(&mut json)
        .and_then(|_| json.end())
        .map_err(|_| INVALID)
}

/// Reports links in the order of the bytes, which a parsed `Value` would not keep.
struct Scan<'a> {
    found: &'a mut dyn FnMut(Link),
    /// Whether the value, if it is a string, is to be returned.
    keep_text: bool,
}

impl Scan<'_> {
    fn inner(&mut self, keep_text: bool) -> Scan<'_> {
        Scan { found: self.found, keep_text }
    }
}

impl<'de> DeserializeSeed<'de> for Scan<'_> {
    type Value = Option<String>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Scan<'_> {
    type Value = Option<String>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("dag-json")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut link_text = None;
        let mut is_first = true;
        while let Some(key) = map.next_key::<String>()? {
            link_text = map.next_value_seed(self.inner(is_first && key == "/"))?;
            is_first = false;
        }
        if let Some(text) = link_text {
            (self.found)(Link::from_text(&text).ok_or_else(|| de::Error::custom("not a CID"))?);
        }
        Ok(None)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self::Value, A::Error> {
        while list.next_element_seed(self.inner(false))?.is_some() {}
        Ok(None)
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(self.keep_text.then(|| text.to_owned()))
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(None)
    }
}

pub(crate) fn lookup(block: &[u8], names: &[String]) -> Result<Lookup, &'static str> {
    let document: Value = serde_json::from_slice(block).map_err(|_| INVALID)?;
    let mut value = &document;
    for position in 0..=names.len() {
        if let Some(map) = value.as_object().filter(|map| map.len() == 1)
            && let Some(Value::String(text)) = map.get("/")
        {
            return Ok(Lookup::Link(Link::from_text(text).ok_or(INVALID)?, position));
        }
        let Some(name) = names.get(position) else { break };
        match value.get(name).or_else(|| value.get(name.parse::<usize>().ok()?)) {
            Some(member) => value = member,
            None => return Ok(Lookup::Missing(position)),
        }
    }
    Ok(Lookup::Value)
}
