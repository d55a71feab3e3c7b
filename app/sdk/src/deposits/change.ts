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

import type { Connection } from '../chain/connection.js'
import { sign, submit } from '../chain/send.js'
import { hasCode, HoldfastError, withFunds } from '../error.js'
import { type Deposit, readDeposit } from './deposit.js'

const KEY_PAIR_ATTEMPTS = 4

export interface Change<T> {
  address: Address
  instructions: Instruction[]
  signer: TransactionSigner
  /** The result, once the deposit shows the change. */
  outcome: (now: Deposit | null) => T | undefined
  onStage?: (stage: 'sign' | 'confirm') => void
}

export async function change<T>(chain: Connection, request: Change<T>): Promise<T> {
  const { address, instructions, signer, outcome, onStage } = request
  // A person is not asked to sign again without having asked for it.
  let attemptsLeft = isKeyPairSigner(signer) ? KEY_PAIR_ATTEMPTS : 1
  let wasSent = false
  for (;;) {
    let failure: unknown = new HoldfastError(
      'deposit_conflict',
      'another transaction has changed the deposit since',
    )
    try {
      const signed = await sign(chain, instructions, signer, () => onStage?.('sign'))
      wasSent = true
      onStage?.('confirm')
      await submit(chain, signed)
    } catch (error) {
      failure = error
    }
    const now = await readDeposit(chain, address).catch((error: unknown) => {
      throw wasSent ? withFunds(error, 'unknown', address) : failure
    })
    const result = outcome(now)
    if (result !== undefined) return result
    if (hasCode(failure, 'expired', 'rpc_unavailable') && --attemptsLeft > 0) continue
    const mayHaveLanded = wasSent && hasCode(failure, 'rpc_unavailable', 'deposit_conflict')
    throw mayHaveLanded ? withFunds(failure, 'unknown', address) : failure
  }
}
