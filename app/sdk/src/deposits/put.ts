/**
 * Pay, upload, verify. The chain is the only record of how far a `put` has come, so one that was
 * stopped at any point is finished by calling it again, anywhere that has the files and the wallet.
 */

import {
  type Address,
  generateKeyPairSigner,
  isMessageSigner,
  type MessageSigner,
  type TransactionSigner,
} from '@solana/kit'

import { depositAddress } from '../chain/accounts.js'
import type { Connection } from '../chain/connection.js'
import type { Payload } from '../content/payload.js'
import { Endpoint } from '../endpoint/endpoint.js'
import { isFinal, transfer, withRetries } from '../endpoint/transfer.js'
import { HoldfastError, throwIfAborted, withFunds } from '../error.js'
import { termCovering } from '../money/terms.js'
import { cancel } from './cancel.js'
import { type Deposit, isSame, readDeposit } from './deposit.js'
import { pay } from './order.js'
import { readProvider, type TermOptions } from './quote.js'

/** At `sign` and `refund` the wallet is being asked. */
export type PutProgress =
  | { stage: 'sign' | 'confirm' | 'verify' | 'refund' }
  | { stage: 'upload'; done: number; total: number }

export interface PutOptions extends TermOptions {
  /** The wallet that pays, and owns the deposit. */
  signer: TransactionSigner
  /** The provider account. */
  provider: Address
  /** The most to pay, rent aside. Pass the price that the user has seen. */
  maxPrice?: bigint
  /**
   * A key that signs the upload in the wallet's place, so that the wallet is asked once. By default
   * a new one. Without it, an upload is resumed with a message that the wallet signs.
   */
  uploader?: MessageSigner
  onProgress?: (progress: PutProgress) => void
  /** Before the payment is sent, it stops that too. Afterwards it leaves the deposit pending. */
  signal?: AbortSignal
}

export interface Stored {
  deposit: Deposit
  /** `paid` now; `resumed` with an earlier payment; or `already_stored`, and nothing was done. */
  outcome: 'paid' | 'resumed' | 'already_stored'
  /** What the node computed from the bytes that it received. `null` if nothing was sent. */
  node: { endpoint: string; cid: string; piece: string } | null
}

export async function put(
  chain: Connection,
  payload: Payload,
  options: PutOptions,
): Promise<Stored> {
  const { signer, provider, maxPrice, onProgress, signal } = options
  const term = termCovering(options.days, options.periodDays)
  const uploader = options.uploader ?? (await generateKeyPairSigner())
  const address = await depositAddress({
    user: signer.address,
    cid: payload.cid,
    programId: chain.programId,
  })
  const earlier = await readDeposit(chain, address)
  throwIfAborted(signal)

  if (!earlier || earlier.state === 'ended') {
    const onStage = (stage: 'sign' | 'confirm'): void => onProgress?.({ stage })
    const order = { content: payload, term, provider, signer, maxPrice, replaces: earlier, onStage }
    const paid = await pay(chain, { ...order, uploader: uploader.address, signal })
    return { ...(await activate(chain, paid, payload, { ...options, uploader })), outcome: 'paid' }
  }
  const conflict = (reason: string) =>
    new HoldfastError(
      'deposit_conflict',
      `this wallet's deposit for the CID ${reason}; cancel it first`,
      {
        funds: 'held',
        deposit: address,
      },
    )
  if (earlier.piece !== payload.piece || earlier.size !== payload.size)
    throw conflict('names other bytes')
  if (earlier.state === 'active') return { deposit: earlier, outcome: 'already_stored', node: null }
  if (earlier.provider !== provider)
    throw conflict(`waits for an upload to provider ${earlier.provider}`)
  return {
    ...(await activate(chain, earlier, payload, { ...options, uploader })),
    outcome: 'resumed',
  }
}

type Delivery = Pick<PutOptions, 'signer' | 'uploader' | 'onProgress' | 'signal'>
type Delivered = Omit<Stored, 'outcome'>

/**
 * Gets a pending deposit accepted, or else refunded if it never can be. Without `payload`, the
 * node must already hold it.
 */
export async function activate(
  chain: Connection,
  pending: Deposit,
  payload: Payload | null,
  options: Delivery,
): Promise<Delivered> {
  try {
    return await deliver(chain, pending, payload, options)
  } catch (error) {
    const now = await readDeposit(chain, pending.address).catch(() => pending)
    // If it is gone, the operator has declined it.
    let isClosed = !isSame(pending, now)
    if (now?.state === 'pending' && !isClosed && isFinal(error)) {
      options.onProgress?.({ stage: 'refund' })
      isClosed = await cancel(chain, now, options.signer).then(
        ({ closed }) => closed,
        () => false,
      )
    }
    throw withFunds(error, isClosed ? 'refunded' : 'held', pending.address)
  }
}

async function deliver(
  chain: Connection,
  paid: Deposit,
  payload: Payload | null,
  options: Delivery,
): Promise<Delivered> {
  const { uploader, signer, onProgress, signal } = options
  const key = uploader?.address === paid.account.uploader ? uploader : signer
  if (!isMessageSigner(key)) {
    const reason = 'this wallet cannot sign messages, and the uploader key is not at hand'
    throw new HoldfastError('signature_rejected', `${reason}; cancel the deposit for a full refund`)
  }
  const node = new Endpoint((await readProvider(chain, paid.provider)).endpoint, signal)
  await transfer(node, paid, payload, key, (done) =>
    onProgress?.({ stage: 'upload', done, total: paid.size }),
  )

  onProgress?.({ stage: 'verify' })
  const report = await withRetries(node, () => node.report(paid.address))
  compare('the CID that the node computed', report.cid, paid.cid)
  compare('the piece that the node computed', report.piece, paid.piece)
  compare('the size that the node holds', report.size, paid.size)
  const deposit = await withRetries(node, async () => {
    const now = await readDeposit(chain, paid.address)
    if (!isSame(paid, now))
      throw new HoldfastError('deposit_conflict', 'the deposit was closed during the upload')
    // The node's RPC may be ahead of ours.
    if (now.state === 'pending') throw node.unreachable('it has not accepted the deposit')
    return now
  })
  return {
    deposit,
    node: { endpoint: node.url, cid: String(report.cid), piece: String(report.piece) },
  }
}

function compare(what: string, found: unknown, committed: string | number): void {
  if (found !== committed) {
    throw new HoldfastError(
      'mismatch',
      `${what} is ${JSON.stringify(found)}, and the deposit names ${committed}`,
    )
  }
}
