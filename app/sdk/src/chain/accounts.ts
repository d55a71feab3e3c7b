/** Where the program's accounts live, and how they are read. */

import {
  type Address,
  address,
  type Base58EncodedBytes,
  containsBytes,
  type Decoder,
  getAddressEncoder,
  getBase58Decoder,
  getBase64Encoder,
  getI64Decoder,
  getProgramDerivedAddress,
  isAddress,
  type ReadonlyUint8Array,
} from '@solana/kit'

import { canonicalCid } from '../content/wasm.js'
import { HoldfastError } from '../error.js'
import * as program from '../generated/program/index.js'
import type { Commitment, Connection } from './connection.js'

const CLOCK = address('SysvarC1ock11111111111111111111111111111111')
const CLOCK_TIME_OFFSET = 32
const ACCOUNT_VERSION = 1

/** Where fields stand in a deposit's data, for searches. */
export const DEPOSIT_OFFSETS = { user: 9, cidHash: 74 }

export interface RawAccount {
  owner: Address
  lamports: bigint
  executable: boolean
  data: ReadonlyUint8Array
}

interface Layout<T> {
  discriminator: ReadonlyUint8Array
  decoder: Decoder<T>
}

export const DEPOSIT: Layout<program.Deposit> = {
  discriminator: program.DEPOSIT_DISCRIMINATOR,
  decoder: program.getDepositDecoder(),
}

export const PROVIDER: Layout<program.Provider> = {
  discriminator: program.PROVIDER_DISCRIMINATOR,
  decoder: program.getProviderDecoder(),
}

/** The address of `user`'s deposit for a CID in any spelling, whether or not it exists. */
export async function depositAddress(of: {
  user: Address
  cid: string
  programId?: Address
}): Promise<Address> {
  const seeds = ['deposit', getAddressEncoder().encode(checked(of.user)), await cidHash(of.cid)]
  const programAddress = of.programId ?? program.HOLDFAST_PROGRAM_ADDRESS
  return (await getProgramDerivedAddress({ programAddress, seeds }))[0]
}

export async function cidHash(cid: string): Promise<Uint8Array> {
  const text = new TextEncoder().encode(await canonicalCid(cid))
  return new Uint8Array(await crypto.subtle.digest('SHA-256', text))
}

export function checked(text: string): Address {
  if (typeof text === 'string' && isAddress(text)) return text
  throw new HoldfastError('bad_input', `${JSON.stringify(text)} is not a Solana address`)
}

/** Accounts, and the chain's clock in the slot that they were read in. */
export async function readAccounts(
  chain: Connection,
  addresses: Address[],
  commitment?: Commitment,
): Promise<{ accounts: (RawAccount | null)[]; now: number }> {
  const all = [...addresses.map(checked), CLOCK]
  const { value } = await chain.read(
    (rpc, at) => rpc.getMultipleAccounts(all, { ...at, encoding: 'base64' }),
    commitment,
  )
  const accounts = value.map(
    (found) => found && { ...found, data: getBase64Encoder().encode(found.data[0]) },
  )
  const clock = accounts.pop()
  if (!clock || accounts.length !== addresses.length)
    throw chain.unavailable('its answer is malformed')
  return { accounts, now: Number(getI64Decoder().decode(clock.data, CLOCK_TIME_OFFSET)) }
}

/** `null` unless the program owns the account and it is of this kind. */
export function decode<T>(
  chain: Connection,
  layout: Layout<T>,
  account: RawAccount | null | undefined,
): T | null {
  if (account?.owner !== chain.programId || !containsBytes(account.data, layout.discriminator, 0))
    return null
  if (account.data[layout.discriminator.length] !== ACCOUNT_VERSION) {
    throw new HoldfastError('no_program', 'the program is newer than this SDK; update the SDK')
  }
  return layout.decoder.decode(account.data)
}

/** Every account of one kind that has `bytes` at `offset`. The RPC must allow `getProgramAccounts`. */
export async function search<T>(
  chain: Connection,
  layout: Layout<T>,
  ...fields: [offset: number, bytes: ReadonlyUint8Array][]
): Promise<{ address: Address; account: T }[]> {
  const filters = [[0, layout.discriminator] as const, ...fields].map(([offset, bytes]) => ({
    memcmp: {
      offset: BigInt(offset),
      bytes: getBase58Decoder().decode(bytes) as Base58EncodedBytes,
      encoding: 'base58' as const,
    },
  }))
  const { value } = await chain.read((rpc, at) =>
    rpc.getProgramAccounts(chain.programId, {
      ...at,
      encoding: 'base64',
      filters,
      withContext: true,
    }),
  )
  return value.flatMap(({ pubkey, account: raw }) => {
    const account = decode(chain, layout, { ...raw, data: getBase64Encoder().encode(raw.data[0]) })
    return account ? [{ address: pubkey, account }] : []
  })
}

export async function balanceOf(chain: Connection, owner: Address): Promise<bigint> {
  return (await readAccounts(chain, [owner])).accounts[0]?.lamports ?? 0n
}

export function rentOf(chain: Connection, bytes: number): Promise<bigint> {
  return chain.call((rpc) => rpc.getMinimumBalanceForRentExemption(BigInt(bytes)))
}
