/**
 * Changes a deposit exactly once, whatever happens to a transaction or to the reply.
 *
 * Each instruction names the state that it expects, so of two copies only one can land. That makes
 * it safe to send again; and the account, never the reply, says whether it is done.
 */

import {
  type Address,
  type Instruction,
  isKeyPairSigner,
  type TransactionSigner,
} from '@solana/kit'

import { type Connection, Refusal } from '../chain/connection.js'
import { broadcast, follow, sign } from '../chain/send.js'
import { hasCode, HoldfastError, throwIfAborted, withFunds } from '../error.js'
import { type Deposit, readDeposit } from './deposit.js'

const KEY_PAIR_ATTEMPTS = 4

export interface Change<T> {
  address: Address
  instructions: Instruction[]
  signer: TransactionSigner
  /** The result, once the deposit shows the change. */
  outcome: (now: Deposit | null) => T | undefined
  onStage?: (stage: 'sign' | 'confirm') => void
  /** Heeded until a transaction is sent. That one is followed to its end. */
  signal?: AbortSignal
}

export async function change<T>(chain: Connection, request: Change<T>): Promise<T> {
  const { address, instructions, signer, outcome, onStage, signal } = request
  // A person is not asked to sign again without having asked for it.
  let attemptsLeft = isKeyPairSigner(signer) ? KEY_PAIR_ATTEMPTS : 1
  let wasSent = false
  for (;;) {
    let failure: unknown = new HoldfastError(
      'deposit_conflict',
      'another transaction has changed the deposit since',
    )
    try {
      const signed = await sign(chain, instructions, signer, () => {
        throwIfAborted(signal)
        onStage?.('sign')
      })
      if (signed.wire) throwIfAborted(signal)
      onStage?.('confirm')
      await broadcast(chain, signed)
      wasSent = true
      await follow(chain, signed)
    } catch (error) {
      failure = error
    }
    const now = await readDeposit(chain, address).catch((error: unknown) => {
      throw wasSent ? withFunds(error, 'unknown', address) : failure
    })
    const result = outcome(now)
    if (result !== undefined) return result
    if (mayPass(failure) && --attemptsLeft > 0) continue
    throw wasSent && leavesDoubt(failure) ? withFunds(failure, 'unknown', address) : failure
  }
}

function mayPass(failure: unknown): boolean {
  return !(failure instanceof Refusal) && hasCode(failure, 'expired', 'rpc_unavailable')
}

/** Whether a transaction that was sent may have landed, or still land, despite `failure`. */
function leavesDoubt(failure: unknown): boolean {
  if (!(failure instanceof HoldfastError) || failure.funds === 'unknown') return true
  return hasCode(failure, 'rpc_unavailable', 'deposit_conflict', 'aborted')
}
