/**
 * Who is owed what at a given time, restated from the program's `state/calendar.rs` and
 * `state/settlement.rs`. `tests/sdk/money.test.ts` holds it to the compiled program.
 */

import { type Deposit as Account, DepositState } from '../generated/program/index.js'

export const DAY = 86_400
/** How long after its end a period can be proven. */
const WINDOW = DAY
const HISTORY_LENGTH = 256

export interface Standing {
  /** With those whose window has closed, even if no transaction has booked them yet. */
  periodsMissed: number
  /** Those that have ended, and the running one. */
  periodsBegun: number
  /** The shares that the provider can still earn. */
  escrow: bigint
  /** What cancelling returns, rent aside. */
  refundable: bigint
  /** Whether no period can still be proven. */
  settled: boolean
  history: ('proven' | 'missed')[]
}

export function startOf(account: Account, period: number): number {
  return Number(account.startedAt) + period * account.term.periodDays * DAY
}

export function standingAt(account: Account, now: number): Standing {
  const { term, periodsProven, escrow, forfeited } = account
  if (account.state === DepositState.Pending) {
    return {
      periodsMissed: 0,
      periodsBegun: 0,
      escrow,
      refundable: escrow,
      settled: false,
      history: [],
    }
  }
  const booked = periodsProven + account.periodsMissed
  const lapsed = Math.max(endedPeriods(account, now - WINDOW) - booked, 0)
  const begun = Math.min(endedPeriods(account, now) + 1, term.periods)
  const lapsedShares = sumOfShares(account, lapsed)
  const keptShares =
    sumOfShares(account, Math.max(begun - booked, account.fixedPeriods, lapsed)) - lapsedShares
  return {
    periodsMissed: account.periodsMissed + lapsed,
    periodsBegun: begun,
    escrow: escrow - lapsedShares,
    refundable: escrow - keptShares + forfeited,
    settled: booked + lapsed >= term.periods,
    history: historyOf(account, booked, lapsed),
  }
}

function endedPeriods(account: Account, now: number): number {
  const ended = Math.floor((now - Number(account.startedAt)) / (account.term.periodDays * DAY))
  return Math.min(Math.max(ended, 0), account.term.periods)
}

/** The shares of the first `count` periods that are not on the books. */
function sumOfShares(account: Account, count: number): bigint {
  const { fixedPeriods, fixedShares, term, periodsProven, periodsMissed } = account
  const fixed = fixedShares.slice(0, count).reduce((sum, share) => sum + share, 0n)
  if (count <= fixedPeriods) return fixed
  const rest = account.escrow - fixed
  const left = BigInt(term.periods - periodsProven - periodsMissed - fixedPeriods)
  const taken = BigInt(count - fixedPeriods)
  // The last `rest % left` periods get one lamport more than the others.
  const dust = taken + (rest % left) - left
  return fixed + (rest / left) * taken + (dust > 0n ? dust : 0n)
}

function historyOf(account: Account, booked: number, lapsed: number): Standing['history'] {
  const bits =
    account.history.bits.reduceRight((all, word) => (all << 64n) | word, 0n) << BigInt(lapsed)
  const length = Math.min(booked + lapsed, HISTORY_LENGTH)
  return Array.from({ length }, (_, index) =>
    (bits >> BigInt(length - 1 - index)) & 1n ? 'proven' : 'missed',
  )
}
