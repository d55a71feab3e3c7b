/** Paying for a new deposit. */

import { type Address, type ReadonlyUint8Array, type TransactionSigner } from '@solana/kit'

import { depositAddress } from '../chain/accounts.js'
import { genesisOf } from '../chain/cluster.js'
import type { Connection } from '../chain/connection.js'
import { ensureFunds } from '../chain/send.js'
import { Endpoint } from '../endpoint/endpoint.js'
import { HoldfastError } from '../error.js'
import { getDepositCreateInstruction, type Term } from '../generated/program/index.js'
import { closeInstruction } from './cancel.js'
import { type Change, change } from './change.js'
import type { Deposit } from './deposit.js'
import { ensurePrice, quoteOne, readProvider } from './quote.js'

export interface Order {
  content: { cid: string; piece: string; pieceRoot: ReadonlyUint8Array; size: number }
  term: Term
  provider: Address
  signer: TransactionSigner
  uploader: Address
  maxPrice: bigint | undefined
  /** An ended deposit at the same address, which the same transaction closes. */
  replaces: Deposit | null
  onStage?: Change<Deposit>['onStage']
  signal?: AbortSignal
}

/** Checks the wallet and the node, and only then pays. The deposit is then pending. */
export async function pay(chain: Connection, order: Order): Promise<Deposit> {
  const { content, term, signer, uploader, replaces, onStage, signal } = order
  if (replaces) ensureSettled(replaces)
  const provider = await readProvider(chain, order.provider)
  const { price, rent } = await quoteOne(chain, content, term, provider)
  ensurePrice(price, order.maxPrice)
  const cost = price + rent - (replaces ? replaces.rent + replaces.refundable : 0n)
  await ensureFunds(chain, signer.address, cost > 0n ? cost : 0n)

  const address = await depositAddress({
    user: signer.address,
    cid: content.cid,
    programId: chain.programId,
  })
  const node = new Endpoint(provider.endpoint, signal)
  const [info, genesis] = await Promise.all([node.info(), genesisOf(chain)])
  if (
    info.cluster !== genesis ||
    info.provider !== provider.address ||
    info.program_id !== chain.programId
  ) {
    throw new HoldfastError(
      'node_refused',
      `the node at ${node.url} works for another provider or cluster`,
    )
  }
  if (Number(info.free_space) < content.size && !(replaces && (await node.holds(address)))) {
    throw new HoldfastError(
      'node_refused',
      `the node at ${node.url} has no room for ${content.size} bytes`,
    )
  }

  const { cid, pieceRoot, size } = content
  const create = getDepositCreateInstruction(
    {
      user: signer,
      provider: provider.address,
      deposit: address,
      cid,
      pieceRoot,
      size,
      term,
      maxAmount: price,
      uploader,
    },
    { programAddress: chain.programId },
  )
  const isPaid = (now: Deposit): boolean =>
    now.account.createdSlot !== replaces?.account.createdSlot &&
    now.provider === provider.address &&
    now.piece === content.piece &&
    now.size === size
  return change(chain, {
    address,
    signer,
    onStage,
    signal,
    instructions: replaces ? [closeInstruction(chain, replaces, signer), create] : [create],
    outcome: (now) => (now && isPaid(now) ? now : undefined),
  })
}

export function ensureSettled(ended: Deposit): void {
  if (!ended.settled) {
    const reason = 'its last period can still be proven, for up to a day; try again then'
    throw new HoldfastError('deposit_conflict', `the earlier term has ended, but ${reason}`)
  }
}
