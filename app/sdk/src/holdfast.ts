import type { Address, TransactionSigner } from '@solana/kit'

import { balanceOf, checked, depositAddress } from './chain/accounts.js'
import { type Cluster, identify } from './chain/cluster.js'
import { Connection } from './chain/connection.js'
import type { Payload } from './content/payload.js'
import { cancel, type Cancellation, quoteCancellation } from './deposits/cancel.js'
import { type Deposit, listDeposits, readDeposit } from './deposits/deposit.js'
import { findHolders } from './deposits/holders.js'
import { put, type PutOptions, type Stored } from './deposits/put.js'
import {
  type Provider,
  type Quote,
  quoteAll,
  quoteOne,
  type Quotes,
  readProvider,
  type TermOptions,
} from './deposits/quote.js'
import { quoteRenewal, renew, type Renewal, type RenewOptions } from './deposits/renew.js'
import { type Expected, type Verdict, verifyDeposit } from './deposits/verify.js'
import { type Entry, get, type GetOptions } from './endpoint/get.js'
import { HOLDFAST_PROGRAM_ADDRESS } from './generated/program/index.js'
import { termCovering } from './money/terms.js'

export interface Settings {
  /** A Solana RPC URL. There is no default cluster. */
  url: string
  /** Where the program is deployed. By default, where the embedded chain has it. */
  programId?: string
  /** The most to pay as the priority fee of one transaction. 100,000 lamports by default. */
  maxPriorityFee?: bigint
}

/** The Holdfast program on one cluster, and the nodes of its providers. */
export class Holdfast {
  readonly programId: Address
  readonly #chain: Connection

  constructor({ url, programId = HOLDFAST_PROGRAM_ADDRESS, maxPriorityFee = 100_000n }: Settings) {
    this.programId = checked(programId)
    this.#chain = new Connection(url, this.programId, maxPriorityFee)
  }

  /** Identifies the cluster, and fails if the program is not on it. */
  cluster(): Promise<Cluster> {
    return identify(this.#chain)
  }

  /** The lamports at an address. */
  balance(address: Address): Promise<bigint> {
    return balanceOf(this.#chain, address)
  }

  provider(address: Address): Promise<Provider> {
    return readProvider(this.#chain, address)
  }

  /** One provider's price. */
  async quote(
    payload: Pick<Payload, 'cid' | 'size'>,
    options: TermOptions & { provider: Address },
  ): Promise<Quote> {
    const term = termCovering(options.days, options.periodDays)
    return quoteOne(this.#chain, payload, term, await this.provider(options.provider))
  }

  /** Every provider's price, from the chain alone. The RPC must allow `getProgramAccounts`. */
  quotes(payload: Pick<Payload, 'cid' | 'size'>, options: TermOptions): Promise<Quotes> {
    return quoteAll(this.#chain, payload, options)
  }

  /**
   * Pays, uploads, and compares what the node computed with what was committed. It never pays
   * twice: called again, it goes on from where it was. If the node refuses for good or a file has
   * changed, it closes the deposit. An error's `funds` says where the money is.
   */
  put(payload: Payload, options: PutOptions): Promise<Stored> {
    return put(this.#chain, payload, options)
  }

  /** The deposit of `user` for `cid`, if there is one. */
  async status(user: Address, cid: string): Promise<Deposit | null> {
    return readDeposit(this.#chain, await depositAddress({ user, cid, programId: this.programId }))
  }

  /** All deposits of `user`: pending ones, then the soonest to end. The RPC must allow `getProgramAccounts`. */
  list(user: Address): Promise<Deposit[]> {
    return listDeposits(this.#chain, user)
  }

  /** What `days` more would cost today. */
  quoteRenewal(deposit: Deposit, days: number): Promise<Renewal> {
    return quoteRenewal(this.#chain, deposit, days)
  }

  /**
   * Adds days to the term as it stands in `deposit`, so repeating the call with the same `deposit`
   * pays once. A term that has ended starts again, if the node still has the payload.
   */
  renew(deposit: Deposit, options: RenewOptions): Promise<Deposit> {
    return renew(this.#chain, deposit, options)
  }

  /** What {@link cancel} would have done when `deposit` was read. */
  quoteCancellation(deposit: Deposit): Cancellation {
    return quoteCancellation(deposit)
  }

  /**
   * Ends the term with the running period, and refunds later and missed periods; or, if the deposit
   * is pending or settled, closes it and refunds everything. Calling it again later collects what
   * has been missed since, and in the end the rent.
   */
  cancel(deposit: Deposit, options: { signer: TransactionSigner }): Promise<Cancellation> {
    return cancel(this.#chain, deposit, options.signer)
  }

  /** Like the function `get`. Without `from`, the nodes that hold the root are found on the chain. */
  async *get(path: string, options: Partial<GetOptions> = {}): AsyncGenerator<Entry, void> {
    yield* get(path, { ...options, from: options.from ?? (await findHolders(this.#chain, path)) })
  }

  /**
   * Decides whether the account at `address` pays for an upload. It throws only if there is no
   * verdict, as when the chain cannot be read: ask the uploader to try again. A user can close a
   * pending deposit until the provider accepts it.
   */
  verifyDeposit(address: string, expected: Expected): Promise<Verdict> {
    return verifyDeposit(this.#chain, address, expected)
  }
}
