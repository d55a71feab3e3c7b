import type { Address } from '@solana/kit'

import { decode, PROVIDER, readAccounts, rentOf, search } from '../chain/accounts.js'
import type { Connection } from '../chain/connection.js'
import { maxTransactionFee } from '../chain/send.js'
import { canonicalCid } from '../content/wasm.js'
import { HoldfastError } from '../error.js'
import type { Term, Terms } from '../generated/program/index.js'
import { formatSol } from '../money/lamports.js'
import { daysOf, objectionToDeposit, priceOf, termCovering } from '../money/terms.js'

/** The size of a deposit's account, less its CID's text. */
const DEPOSIT_BYTES = 463

export interface Provider {
  /** The provider account. */
  address: Address
  /** Its node's URL. Anyone can register one, so treat it as a stranger's text. */
  endpoint: string
  terms: Terms
}

export interface TermOptions {
  /** Rounded up to whole periods. */
  days: number
  /** From 1 to 30. By default 5, or the whole term if that is shorter. */
  periodDays?: number
}

/** One provider's price for one payload and term, in lamports. */
export interface Quote {
  provider: Address
  endpoint: string
  /** The term, rounded up to whole periods. */
  days: number
  periodDays: number
  /** The part of the price that depends on size. */
  storage: bigint
  /** The part of the price that pays for proofs. */
  periodFees: bigint
  /** What goes into escrow: `storage` and `periodFees`. */
  price: bigint
  /** The deposit account's rent, which returns when it closes. */
  rent: bigint
  /** The most that the transaction can cost. */
  maxTransactionFee: bigint
}

export interface Quotes {
  /** Cheapest first. */
  offers: Quote[]
  declined: { provider: Address; endpoint: string; reason: string }[]
}

export interface Sized {
  cid: string
  size: number
}

export async function readProvider(chain: Connection, address: Address): Promise<Provider> {
  const account = decode(chain, PROVIDER, (await readAccounts(chain, [address])).accounts[0])
  if (!account)
    throw new HoldfastError('no_provider', `${address} is not a provider account on this cluster`)
  return { address, endpoint: account.settings.endpoint, terms: account.settings.terms }
}

export async function listProviders(chain: Connection): Promise<Provider[]> {
  const found = await search(chain, PROVIDER)
  return found
    .map(({ address, account: { settings } }) => ({
      address,
      endpoint: settings.endpoint,
      terms: settings.terms,
    }))
    .sort((a, b) => a.address.localeCompare(b.address))
}

export async function quoteOne(
  chain: Connection,
  payload: Sized,
  term: Term,
  provider: Provider,
): Promise<Quote> {
  const rent = await depositRent(chain, payload)
  const objection = objectionToDeposit(provider.terms, payload.size, term)
  if (objection) throw new HoldfastError('outside_terms', objection)
  return priced(chain, provider, payload.size, term, rent)
}

export async function quoteAll(
  chain: Connection,
  payload: Sized,
  options: TermOptions,
): Promise<Quotes> {
  const term = termCovering(options.days, options.periodDays)
  const [providers, rent] = await Promise.all([listProviders(chain), depositRent(chain, payload)])
  const quotes: Quotes = { offers: [], declined: [] }
  for (const provider of providers) {
    const reason = objectionToDeposit(provider.terms, payload.size, term)
    if (reason)
      quotes.declined.push({ provider: provider.address, endpoint: provider.endpoint, reason })
    else quotes.offers.push(priced(chain, provider, payload.size, term, rent))
  }
  quotes.offers.sort((a, b) => Number(a.price - b.price))
  return quotes
}

async function depositRent(chain: Connection, { cid, size }: Sized): Promise<bigint> {
  if (!Number.isSafeInteger(size) || size < 1) {
    throw new HoldfastError(
      'bad_input',
      `a payload's size is a whole number of bytes from 1, not ${size}`,
    )
  }
  return rentOf(chain, DEPOSIT_BYTES + (await canonicalCid(cid)).length)
}

function priced(
  chain: Connection,
  provider: Provider,
  size: number,
  term: Term,
  rent: bigint,
): Quote {
  return {
    provider: provider.address,
    endpoint: provider.endpoint,
    days: daysOf(term),
    periodDays: term.periodDays,
    ...priceOf(provider.terms, size, term),
    rent,
    maxTransactionFee: maxTransactionFee(chain),
  }
}

export function ensurePrice(price: bigint, maxPrice: bigint | undefined): void {
  if (maxPrice !== undefined && price > maxPrice) {
    throw new HoldfastError(
      'price_changed',
      `the price is now ${formatSol(price)}, above the ${formatSol(maxPrice)} agreed`,
    )
  }
}
