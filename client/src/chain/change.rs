//! Changes a deposit exactly once, whatever happens to a transaction or to the reply.
//!
//! Each instruction names the state that it expects, so of two copies only one can land. That
//! makes it safe to send again; and the account, never the reply, says whether it is done.

use super::{Chain, ChainError, Snapshot};
use crate::{
    program::{Deposit, DepositState},
    solana::{Instruction, Pubkey, Signer},
};

const ATTEMPTS: u32 = 4;

impl Chain {
    /// Starts the term of a deposit whose payload is verified and durable, and returns the Active
    /// account. Calling it again is harmless. Fails if the account no longer reads as `verified`.
    pub async fn accept(
        &self,
        verified: &Deposit,
        operator: &(dyn Signer + Sync),
    ) -> Result<Snapshot<Deposit>, ChainError> {
        let instruction = self.instructions().deposit_accept(operator.try_pubkey()?, verified);
        let same = |deposit: &Deposit| {
            (deposit.provider, deposit.piece_root, deposit.size)
                == (verified.provider, verified.piece_root, verified.size)
        };
        let address = self.instructions().address_of(verified);
        self.change(&address, &[instruction], operator, |deposit| {
            deposit.filter(|deposit| deposit.state == DepositState::Active && same(deposit))
        })
        .await
    }

    /// Closes a deposit and returns all that it holds to its user. `closer` is the user; the
    /// operator, to decline a Pending deposit; or anyone, 30 days after the end. Calling it again
    /// is harmless.
    pub async fn close(
        &self,
        deposit: &Deposit,
        closer: &(dyn Signer + Sync),
    ) -> Result<(), ChainError> {
        let instruction = self.instructions().deposit_close(closer.try_pubkey()?, deposit);
        let gone = |now: Option<Deposit>| {
            now.is_none_or(|now| now.created_slot != deposit.created_slot).then_some(())
        };
        self.change(&self.instructions().address_of(deposit), &[instruction], closer, gone).await?;
        Ok(())
    }

    /// Sends `instructions` until `done` is content with the account at `address`.
    pub(crate) async fn change<T>(
        &self,
        address: &Pubkey,
        instructions: &[Instruction],
        signer: &(dyn Signer + Sync),
        done: impl Fn(Option<Deposit>) -> Option<T>,
    ) -> Result<Snapshot<T>, ChainError> {
        let confirmed = self.at(super::Commitment::Confirmed);
        let mut attempt = 1;
        loop {
            let sent = self.send(instructions, signer).await;
            let Snapshot { value, slot, now } = confirmed.deposit(address).await?;
            if let Some(value) = done(value) {
                return Ok(Snapshot { value, slot, now });
            }
            match sent {
                Err(ChainError::Expired | ChainError::Unavailable { .. }) if attempt < ATTEMPTS => {
                }
                Err(error) => return Err(error),
                Ok(signature) => return Err(ChainError::Overtaken(signature)),
            }
            attempt += 1;
        }
    }
}
