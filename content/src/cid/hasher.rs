//! Checks a block against its CID, under each hash that Holdfast trusts.

use sha2::{Digest, Sha256, Sha512};

use super::{Cid, VerifyError, hash};

/// A shorter digest can be forged, so it proves nothing. Kubo draws the line here too.
const MIN_DIGEST_SIZE: usize = 20;

/// Checks one block that arrives in parts. Made by [`Cid::verifier`].
pub struct BlockVerifier {
    cid: Cid,
    state: State,
}

enum State {
    /// How many bytes have matched, or `None` after a difference.
    Identity(Option<usize>),
    Sha256(Sha256),
    Sha512(Box<Sha512>),
    Blake2b(Box<blake2b_simd::State>),
    Blake3(Box<blake3::Hasher>),
}

impl BlockVerifier {
    pub(super) fn new(cid: Cid) -> Result<Self, VerifyError> {
        let (code, size) = (cid.hash_code(), cid.digest().len());
        let refuse = |hash| Err(VerifyError::UnsupportedHash { cid: Box::new(cid), hash });
        let state = match (code, hash::blake2b_size(code)) {
            (hash::IDENTITY, _) => return Ok(Self { cid, state: State::Identity(Some(0)) }),
            (hash::SHA2_256, _) => State::Sha256(Sha256::new()),
            (hash::SHA2_512, _) => State::Sha512(Box::default()),
            (hash::BLAKE3, _) => State::Blake3(Box::default()),
            (_, Some(size)) => {
                State::Blake2b(Box::new(blake2b_simd::Params::new().hash_length(size).to_state()))
            }
            _ => return refuse(hash::describe(code)),
        };
        if size < MIN_DIGEST_SIZE || hash::digest_size(code).is_some_and(|whole| size > whole) {
            return refuse(format!("{} with a digest of {size} bytes", hash::describe(code)));
        }
        Ok(Self { cid, state })
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match &mut self.state {
            State::Identity(matched) => {
                *matched = matched
                    .filter(|&start| self.cid.digest()[start..].starts_with(bytes))
                    .map(|start| start + bytes.len());
            }
            State::Sha256(hasher) => hasher.update(bytes),
            State::Sha512(hasher) => hasher.update(bytes),
            State::Blake2b(hasher) => _ = hasher.update(bytes),
            State::Blake3(hasher) => _ = hasher.update(bytes),
        }
    }

    pub fn finish(self) -> Result<(), VerifyError> {
        let digest = self.cid.digest();
        let matches = match self.state {
            State::Identity(matched) => matched == Some(digest.len()),
            State::Sha256(hasher) => hasher.finalize().starts_with(digest),
            State::Sha512(hasher) => hasher.finalize().starts_with(digest),
            State::Blake2b(hasher) => hasher.finalize().as_bytes().starts_with(digest),
            State::Blake3(hasher) => {
                let mut output = vec![0; digest.len()];
                hasher.finalize_xof().fill(&mut output);
                output == digest
            }
        };
        if matches { Ok(()) } else { Err(VerifyError::Mismatch(Box::new(self.cid))) }
    }
}
