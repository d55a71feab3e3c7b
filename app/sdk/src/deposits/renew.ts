/** Extends a term, or starts an ended one again. */

import { generateKeyPairSigner, type TransactionSigner } from '@solana/kit'

import type { Connection } from '../chain/connection.js'
import { ensureFunds, maxTransactionFee } from '../chain/send.js'
import { Endpoint } from '../endpoint/endpoint.js'
import { HoldfastError } from '../error.js'
import { getDepositRenewInstruction } from '../generated/program/index.js'
import { DAY } from '../money/settlement.js'
import {
  daysOf,
  objectionToDeposit,
  objectionToLimits,
  priceOf,
  termCovering,
} from '../money/terms.js'
import { change } from './change.js'
import { type Deposit, isSame, readDeposit } from './deposit.js'
import { ensureSettled, pay } from './order.js'
import { activate } from './put.js'
import { ensurePrice, readProvider } from './quote.js'

/** What a renewal costs, in lamports, and what it buys. */
export interface Renewal {
  /** The days added, rounded up to whole periods. */
  days: number
  price: bigint
  maxTransactionFee: bigint
  /** When the term then ends. */
  expiresAt: number
}

export interface RenewOptions {
  /** Who pays. It need not be the deposit's user, unless that has cancelled or the term has ended. */
  signer: TransactionSigner
  days: number
  /** The most to pay. Pass the price that the user has seen. */
  maxPrice?: bigint
}

export async function quoteRenewal(
  chain: Connection,
  deposit: Deposit,
  days: number,
): Promise<Renewal> {
  const { expiresAt, size, periodDays, periods, periodsBegun } = deposit
  if (expiresAt === null) {
    throw new HoldfastError(
      'deposit_conflict',
      'the deposit waits for its upload; finish that, or cancel it',
    )
  }
  const added = termCovering(days, periodDays)
  const { terms } = await readProvider(chain, deposit.provider)
  if (deposit.state === 'ended') ensureSettled(deposit)
  const objection =
    deposit.state === 'ended'
      ? objectionToDeposit(terms, size, added)
      : objectionToLimits(terms, size, {
          periodDays,
          periods: periods + added.periods - periodsBegun,
        })
  if (objection) throw new HoldfastError('outside_terms', objection)
  return {
    days: daysOf(added),
    price: priceOf(terms, size, added).price,
    maxTransactionFee: maxTransactionFee(chain),
    expiresAt: Math.max(expiresAt, deposit.asOf) + daysOf(added) * DAY,
  }
}

export async function renew(
  chain: Connection,
  before: Deposit,
  options: RenewOptions,
): Promise<Deposit> {
  const { signer, days, maxPrice } = options
  if ((before.cancelled || before.state === 'ended') && signer.address !== before.user) {
    throw new HoldfastError(
      'deposit_conflict',
      `the deposit has ended or was cancelled, so only ${before.user} may renew it`,
    )
  }
  if (before.state === 'ended') return restart(chain, before, options)

  const { address, provider, account, expiresAt: endsAt } = before
  const { periods } = termCovering(days, before.periodDays)
  const outcome = (now: Deposit | null): Deposit | undefined =>
    isSame(before, now) && now.periods >= before.periods + periods ? now : undefined
  const landed = outcome(await readDeposit(chain, address))
  if (landed) return landed

  const { price } = await quoteRenewal(chain, before, days)
  ensurePrice(price, maxPrice)
  await ensureFunds(chain, signer.address, price)
  const instruction = getDepositRenewInstruction(
    {
      payer: signer,
      provider,
      deposit: address,
      periods,
      maxAmount: price,
      createdSlot: account.createdSlot,
      endsAt: endsAt ?? 0,
    },
    { programAddress: chain.programId },
  )
  return change(chain, { address, signer, instructions: [instruction], outcome })
}

/** Closes and creates in one transaction. The node still holds the payload, so nothing is sent. */
async function restart(chain: Connection, ended: Deposit, options: RenewOptions): Promise<Deposit> {
  const { signer, days, maxPrice } = options
  const { address, provider, cid, piece, size, account } = ended
  const uploader = await generateKeyPairSigner()
  let paid = await readDeposit(chain, address)
  if (!paid)
    throw new HoldfastError(
      'deposit_conflict',
      'the deposit has been closed; store the files again',
    )
  if (paid.account.createdSlot === account.createdSlot) {
    if (!(await new Endpoint((await readProvider(chain, provider)).endpoint).holds(address))) {
      throw new HoldfastError(
        'not_found',
        'the node no longer has the payload; store the files again',
      )
    }
    const content = { cid, piece, size, pieceRoot: account.pieceRoot }
    const term = termCovering(days, ended.periodDays)
    paid = await pay(chain, {
      content,
      term,
      provider,
      signer,
      maxPrice,
      uploader: uploader.address,
      replaces: paid,
    })
  }
  return paid.state === 'pending'
    ? (await activate(chain, paid, null, { signer, uploader })).deposit
    : paid
}
