use holdfast_client::solana::Pubkey;

use crate::DeployError;

const COMMITTED: &[u8] = include_bytes!("../../programs/holdfast/artifacts/holdfast.so");
/// What `scripts/build-program.sh` puts right after the program's ID.
const ID_MARK: &[u8] = b"<- holdfast program id";
const ELF_MAGIC: &[u8] = b"\x7fELF";

/// The compiled program, made to run at one address.
#[derive(Clone, Debug)]
pub struct Build {
    program_id: Pubkey,
    bytes: Vec<u8>,
}

impl Build {
    /// The program of this version of Holdfast, for `program_id`.
    pub fn bundled(program_id: Pubkey) -> Result<Self, DeployError> {
        Self::new(COMMITTED.to_vec(), program_id)
    }

    /// Writes `program_id` into a file from `scripts/build-program.sh`. A file from `anchor build`
    /// has no such place, and must have been compiled for `program_id`.
    pub fn new(mut bytes: Vec<u8>, program_id: Pubkey) -> Result<Self, DeployError> {
        if !is_whole_elf(&bytes).unwrap_or(false) {
            return Err(DeployError::NotABuild);
        }
        let id = program_id.to_bytes();
        match find(&bytes, ID_MARK).and_then(|mark| mark.checked_sub(id.len())) {
            Some(at) => bytes[at..at + id.len()].copy_from_slice(&id),
            // Code that has the ID folded into it holds it in operands of four bytes.
            None if id.chunks(4).all(|operand| find(&bytes, operand).is_some()) => {}
            None => return Err(DeployError::BuiltForAnotherAddress(program_id)),
        }
        Ok(Self { program_id, bytes })
    }

    /// The address that it runs at.
    pub fn program_id(&self) -> Pubkey {
        self.program_id
    }

    /// The `.so` file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The hash that [`Deployment::sha256`](crate::Deployment::sha256) gives for this build.
    pub fn sha256(&self) -> String {
        sha256(&self.bytes)
    }
}

/// The loader pads a program with zeros, so those at the end are left out of its hash.
pub(crate) fn sha256(program: &[u8]) -> String {
    let len = program.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    hex::encode(solana_sha256_hasher::hash(&program[..len]))
}

fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).position(|window| window == wanted)
}

/// Whether this is a 64-bit ELF file that holds all of its segments. The loader would refuse a
/// file that was cut short too, but only after all of it had been paid for and sent.
fn is_whole_elf(bytes: &[u8]) -> Option<bool> {
    const HEADER_TABLE: usize = 32;
    const HEADER_COUNT: usize = 56;
    const HEADER_BYTES: usize = 56;
    const SEGMENT_OFFSET: usize = 8;
    const SEGMENT_SIZE: usize = 32;
    let word = |bytes: &[u8], at: usize| {
        usize::try_from(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?)).ok()
    };
    let count = usize::from(u16::from_le_bytes(*bytes.get(HEADER_COUNT..)?.first_chunk()?));
    let table = bytes.get(word(bytes, HEADER_TABLE)?..)?.get(..count * HEADER_BYTES)?;
    for header in table.chunks(HEADER_BYTES) {
        bytes.get(word(header, SEGMENT_OFFSET)?..)?.get(..word(header, SEGMENT_SIZE)?)?;
    }
    Some(count > 0 && bytes.starts_with(ELF_MAGIC))
}

#[cfg(test)]
mod tests {
    use holdfast_client::program::ID;

    use super::*;

    const MINE: Pubkey = Pubkey::from_str_const("9xQeWvG816bUx9EPjHmaT23yvVM2ZWbrrpZb9PusVFin");

    #[test]
    fn a_build_for_another_address_differs_in_that_address_alone() {
        assert_eq!(Build::bundled(ID).unwrap().bytes, COMMITTED);
        let moved = Build::bundled(MINE).unwrap().bytes;
        let at = find(COMMITTED, ID.as_ref()).unwrap();
        assert_eq!(moved, [&COMMITTED[..at], MINE.as_ref(), &COMMITTED[at + 32..]].concat());
        assert_eq!(Build::new(moved, ID).unwrap().bytes, COMMITTED);
    }

    #[test]
    fn a_build_with_no_place_for_the_id_is_taken_only_for_its_own_address() {
        let mut fixed = COMMITTED.to_vec();
        fixed[find(COMMITTED, ID_MARK).unwrap()] = 0;
        assert_eq!(Build::new(fixed.clone(), ID).unwrap().bytes, fixed);
        assert!(matches!(Build::new(fixed, MINE), Err(DeployError::BuiltForAnotherAddress(_))));
    }

    #[test]
    fn a_file_that_is_cut_short_or_is_no_program_is_refused() {
        let cut = [0, 3, 60, 100, COMMITTED.len() - 1].map(|len| COMMITTED[..len].to_vec());
        for bytes in cut.into_iter().chain([vec![0; 1000], vec![0xff; 1000]]) {
            assert!(matches!(Build::new(bytes, MINE), Err(DeployError::NotABuild)));
        }
    }

    #[test]
    fn the_loaders_padding_does_not_change_the_hash() {
        assert_eq!(sha256(&[COMMITTED, &[0; 100]].concat()), sha256(COMMITTED));
        assert_ne!(sha256(&[COMMITTED, &[0, 1]].concat()), sha256(COMMITTED));
    }
}
