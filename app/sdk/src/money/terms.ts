/**
 * Prices and limits, restated from the program's `state/terms.rs`. `tests/sdk/money.test.ts` holds
 * them to the compiled program.
 */

import { HoldfastError } from '../error.js'
import type { Term, Terms } from '../generated/program/index.js'

const GIB = 1n << 30n
const DEFAULT_PERIOD_DAYS = 5
const MAX_PERIOD_DAYS = 30
const MAX_TERM_DAYS = 36_500

/** The shortest term that covers `days`. */
export function termCovering(days: number, periodDays?: number): Term {
  ensureWhole(days, MAX_TERM_DAYS, 'a term')
  periodDays ??= Math.min(days, DEFAULT_PERIOD_DAYS)
  ensureWhole(periodDays, MAX_PERIOD_DAYS, 'a period')
  return { periodDays, periods: Math.ceil(days / periodDays) }
}

function ensureWhole(days: number, most: number, what: string): void {
  if (!Number.isInteger(days) || days < 1 || days > most) {
    throw new HoldfastError(
      'bad_input',
      `${what} is a whole number of days from 1 to ${most}, not ${days}`,
    )
  }
}

export function daysOf(term: Term): number {
  return term.periodDays * term.periods
}

/** The two parts of a price, whatever the limits. */
export function priceOf(
  terms: Terms,
  size: number,
  term: Term,
): { storage: bigint; periodFees: bigint; price: bigint } {
  const storage = (BigInt(size) * BigInt(daysOf(term)) * terms.pricePerGibDay + GIB - 1n) / GIB
  const periodFees = BigInt(term.periods) * terms.feePerPeriod
  return { storage, periodFees, price: storage + periodFees }
}

/** Why the provider would refuse a new deposit, if it would. */
export function objectionToDeposit(terms: Terms, size: number, term: Term): string | undefined {
  if (!terms.accepting) return 'the provider takes no new deposits'
  if (daysOf(term) < terms.minTermDays)
    return `the provider's shortest term is ${terms.minTermDays} days`
  if (priceOf(terms, size, term).price >= 1n << 64n)
    return 'the price is too large to count in lamports'
  return objectionToLimits(terms, size, term)
}

/** The limits that bind renewals too. `ahead` is the part of the term that has not begun. */
export function objectionToLimits(terms: Terms, size: number, ahead: Term): string | undefined {
  const { maxSize, minPeriodDays, maxPeriodDays, maxTermDays } = terms
  if (size > maxSize) return `the provider takes at most ${maxSize} bytes`
  if (ahead.periodDays < minPeriodDays || ahead.periodDays > maxPeriodDays) {
    return `the provider takes periods of ${minPeriodDays} to ${maxPeriodDays} days`
  }
  if (daysOf(ahead) > maxTermDays) return `the provider stores at most ${maxTermDays} days ahead`
  return undefined
}
