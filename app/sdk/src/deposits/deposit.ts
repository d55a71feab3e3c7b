import { type Address, getAddressEncoder } from '@solana/kit'

import {
  checked,
  decode,
  DEPOSIT,
  DEPOSIT_OFFSETS,
  readAccounts,
  search,
} from '../chain/accounts.js'
import type { Connection } from '../chain/connection.js'
import { pieceCids } from '../content/wasm.js'
import { type Deposit as Account, DepositState } from '../generated/program/index.js'
import { standingAt, startOf } from '../money/settlement.js'

/**
 * A deposit at one moment. Amounts are lamports, and times are Unix seconds on the chain's clock.
 * Periods whose window has closed count as missed, even if no transaction has booked them yet.
 */
export interface Deposit {
  address: Address
  /** The root CID, in canonical text. */
  cid: string
  /** The v1 piece CID of the payload. */
  piece: string
  /** The payload's bytes. */
  size: number
  /** Who owns the money. */
  user: Address
  provider: Address
  state: 'pending' | 'active' | 'ended'
  /** Whether its user has cancelled it, so that only the user may renew it. */
  cancelled: boolean
  /** Whether the term is over and no period can still be proven. */
  settled: boolean
  /** `null` while pending. */
  expiresAt: number | null
  periodDays: number
  periods: number
  /** Periods that have ended, and the running one. */
  periodsBegun: number
  periodsProven: number
  periodsMissed: number
  /** The outcomes of the last 256 proven or missed periods, oldest first. */
  history: ('proven' | 'missed')[]
  /** The shares of the periods that can still be earned. */
  escrow: bigint
  /** What the provider has earned. */
  paid: bigint
  /** What cancelling would return now, rent aside. */
  refundable: bigint
  /** The account's rent, which returns when it closes. */
  rent: bigint
  /** When this was read. */
  asOf: number
  /** The account as it was read. */
  account: Account
}

export async function describe(address: Address, account: Account, now: number): Promise<Deposit> {
  const { cid, user, provider, cancelled, term, periodsProven, rent } = account
  const size = Number(account.size)
  const expiresAt = account.state === DepositState.Pending ? null : startOf(account, term.periods)
  return {
    address,
    cid,
    piece: (await pieceCids(account.pieceRoot, size)).v1,
    size,
    user,
    provider,
    state: expiresAt === null ? 'pending' : now < expiresAt ? 'active' : 'ended',
    cancelled,
    expiresAt,
    ...term,
    periodsProven,
    ...standingAt(account, now),
    paid: account.paidOut,
    rent,
    asOf: now,
    account,
  }
}

export async function readDeposit(chain: Connection, address: Address): Promise<Deposit | null> {
  const { accounts, now } = await readAccounts(chain, [address])
  const account = decode(chain, DEPOSIT, accounts[0])
  return account && describe(address, account, now)
}

export async function listDeposits(chain: Connection, user: Address): Promise<Deposit[]> {
  const found = await search(chain, DEPOSIT, [
    DEPOSIT_OFFSETS.user,
    getAddressEncoder().encode(checked(user)),
  ])
  const { now } = await readAccounts(chain, [])
  const deposits = await Promise.all(
    found.map(({ address, account }) => describe(address, account, now)),
  )
  return deposits.sort(
    (a, b) => (a.expiresAt ?? 0) - (b.expiresAt ?? 0) || a.cid.localeCompare(b.cid),
  )
}

/** Whether `now` is the deposit `before`, and not a later one at the same address. */
export function isSame(before: Deposit, now: Deposit | null): now is Deposit {
  return now?.account.createdSlot === before.account.createdSlot
}
