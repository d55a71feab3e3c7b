//! The entries of the multicodec table that Holdfast knows by name.

fn name_in(table: &[(u64, &'static str)], code: u64) -> Option<&'static str> {
    table.iter().find(|(known, _)| *known == code).map(|(_, name)| *name)
}

/// Finds a name in any letter case, or reads a number in decimal or `0x` hex.
fn code_in(table: &[(u64, &str)], text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let code = match (table.iter().find(|(_, name)| *name == text), text.strip_prefix("0x")) {
        (Some((code, _)), _) => Some(*code),
        (None, Some(digits)) => u64::from_str_radix(digits, 16).ok(),
        (None, None) => text.parse().ok(),
    };
    // A multiformats varint holds 63 bits.
    code.filter(|code| code >> 63 == 0)
}

/// Codecs: how a block's bytes are to be read.
pub mod codec {
    pub const RAW: u64 = 0x55;
    pub const DAG_PB: u64 = 0x70;
    pub const DAG_CBOR: u64 = 0x71;
    pub const DAG_JSON: u64 = 0x0129;
    pub const CBOR: u64 = 0x51;
    pub const JSON: u64 = 0x0200;
    pub const GIT_RAW: u64 = 0x78;

    const NAMES: &[(u64, &str)] = &[
        (RAW, "raw"),
        (DAG_PB, "dag-pb"),
        (DAG_CBOR, "dag-cbor"),
        (DAG_JSON, "dag-json"),
        (CBOR, "cbor"),
        (JSON, "json"),
        (GIT_RAW, "git-raw"),
        (0x72, "libp2p-key"),
        (0x85, "dag-jose"),
        (0x0202, "car"),
        (0xf101, "fil-commitment-unsealed"),
        (0xf102, "fil-commitment-sealed"),
    ];

    /// The codec's name, or its code in hex if it has none here.
    pub fn describe(code: u64) -> String {
        super::name_in(NAMES, code).map_or_else(|| format!("{code:#x}"), str::to_owned)
    }

    /// The code for a name or a number.
    pub fn parse(text: &str) -> Option<u64> {
        super::code_in(NAMES, text)
    }
}

/// Hash functions.
pub mod hash {
    use std::ops::RangeInclusive;

    pub const IDENTITY: u64 = 0x00;
    pub const SHA1: u64 = 0x11;
    pub const SHA2_256: u64 = 0x12;
    pub const SHA2_512: u64 = 0x13;
    pub const BLAKE3: u64 = 0x1e;
    pub const BLAKE2B_256: u64 = 0xb220;

    /// The piece tree, as a v2 piece CID names it.
    pub(crate) const PIECE_V2: u64 = 0x1011;

    /// BLAKE2b has one code for each output length, from 1 to 64 bytes.
    pub(crate) const BLAKE2B: RangeInclusive<u64> = 0xb201..=0xb240;

    const NAMES: &[(u64, &str)] = &[
        (IDENTITY, "identity"),
        (SHA1, "sha1"),
        (SHA2_256, "sha2-256"),
        (SHA2_512, "sha2-512"),
        (0x14, "sha3-512"),
        (0x15, "sha3-384"),
        (0x16, "sha3-256"),
        (0x17, "sha3-224"),
        (0x1b, "keccak-256"),
        (BLAKE3, "blake3"),
        (0x20, "sha2-384"),
        (0x22, "murmur3-x64-64"),
        (0x56, "dbl-sha2-256"),
        (0xd5, "md5"),
        (PIECE_V2, "fr32-sha256-trunc254-padbintree"),
        (0x1012, "sha2-256-trunc254-padded"),
        (0xb260, "blake2s-256"),
    ];

    /// The hash's name, or its code in hex if it has none here.
    pub fn describe(code: u64) -> String {
        match (super::name_in(NAMES, code), blake2b_size(code)) {
            (Some(name), _) => name.to_owned(),
            (None, Some(size)) => format!("blake2b-{}", size * 8),
            (None, None) => format!("{code:#x}"),
        }
    }

    /// The code for a name or a number. `sha256` and `sha-256` mean `sha2-256`, and so on.
    pub fn parse(text: &str) -> Option<u64> {
        let text = text.trim().to_ascii_lowercase();
        match text.as_str() {
            "sha-1" => Some(SHA1),
            "sha256" | "sha-256" => Some(SHA2_256),
            "sha512" | "sha-512" => Some(SHA2_512),
            name if name.starts_with("blake2b-") => BLAKE2B.clone().find(|&c| describe(c) == name),
            _ => super::code_in(NAMES, &text),
        }
    }

    pub(crate) fn blake2b_size(code: u64) -> Option<usize> {
        BLAKE2B.contains(&code).then(|| (code - BLAKE2B.start() + 1) as usize)
    }

    /// The length of a whole digest, where the hash has one length.
    pub(crate) fn digest_size(code: u64) -> Option<usize> {
        match code {
            0xd5 => Some(16),
            SHA1 => Some(20),
            0x17 => Some(28),
            SHA2_256 | 0x16 | 0x1b | 0x56 | 0x1012 | 0xb260 => Some(32),
            0x15 | 0x20 => Some(48),
            SHA2_512 | 0x14 => Some(64),
            _ => blake2b_size(code),
        }
    }
}
