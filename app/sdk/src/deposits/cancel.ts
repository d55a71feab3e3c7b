/** Takes back what the provider has not earned and cannot earn. */

import type { Instruction, TransactionSigner } from '@solana/kit'

import { balanceOf } from '../chain/accounts.js'
import type { Connection } from '../chain/connection.js'
import { HoldfastError } from '../error.js'
import {
  getDepositCancelInstruction,
  getDepositCloseInstruction,
} from '../generated/program/index.js'
import { startOf } from '../money/settlement.js'
import { change } from './change.js'
import { type Deposit, isSame, readDeposit } from './deposit.js'

/** What cancelling does, or has done. */
export interface Cancellation {
  /** The lamports that return to the user, with the rent if the account closes. */
  refund: bigint
  /** Whether the account closes, as it does when pending or settled. */
  closed: boolean
  /** When the shortened term ends, if the account stays. */
  expiresAt: number | null
}

export function quoteCancellation(deposit: Deposit): Cancellation {
  const { refundable, rent, account, periodsBegun } = deposit
  return deposit.state === 'pending' || deposit.settled
    ? { refund: refundable + rent, closed: true, expiresAt: null }
    : { refund: refundable, closed: false, expiresAt: startOf(account, periodsBegun) }
}

export async function cancel(
  chain: Connection,
  seen: Deposit,
  signer: TransactionSigner,
): Promise<Cancellation> {
  if (signer.address !== seen.user) {
    throw new HoldfastError('bad_input', `only the deposit's user, ${seen.user}, may cancel it`)
  }
  const before = await readDeposit(chain, seen.address)
  if (!before) return { refund: 0n, closed: true, expiresAt: null }
  // A refund of an unfinished upload must not end a term that has begun meanwhile.
  if (
    before.account.createdSlot !== seen.account.createdSlot ||
    before.account.state !== seen.account.state
  ) {
    throw new HoldfastError(
      'deposit_conflict',
      'the deposit has changed since it was read; look at it again',
    )
  }
  const { address } = before
  const planned = quoteCancellation(before)
  if (planned.closed) {
    // Stray transfers return too, so the account knows the refund better than its books.
    const refund = await balanceOf(chain, address)
    const instructions = [closeInstruction(chain, before, signer)]
    const outcome = (now: Deposit | null) =>
      isSame(before, now) ? undefined : { ...planned, refund }
    return change(chain, { address, signer, instructions, outcome })
  }
  if (before.cancelled && planned.refund === 0n) return planned
  return change(chain, {
    address,
    signer,
    instructions: [
      getDepositCancelInstruction(
        { user: signer, deposit: address },
        { programAddress: chain.programId },
      ),
    ],
    outcome: (now) => {
      if (!isSame(before, now) || !now.cancelled) return undefined
      const refund = now.account.refunded - before.account.refunded
      return refund > 0n || !before.cancelled
        ? { refund, closed: false, expiresAt: now.expiresAt }
        : undefined
    },
  })
}

export function closeInstruction(
  chain: Connection,
  deposit: Deposit,
  closer: TransactionSigner,
): Instruction {
  const { user, provider, address, account } = deposit
  return getDepositCloseInstruction(
    { closer, user, provider, deposit: address, createdSlot: account.createdSlot },
    { programAddress: chain.programId },
  )
}
