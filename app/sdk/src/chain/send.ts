/** Prices, signs, sends and follows one transaction. */

import {
  getSetComputeUnitLimitInstruction,
  getSetComputeUnitPriceInstruction,
} from '@solana-program/compute-budget'
import {
  type Address,
  appendTransactionMessageInstructions,
  type Blockhash,
  compileTransaction,
  createTransactionMessage,
  getBase58Decoder,
  getBase64EncodedWireTransaction,
  getCompiledTransactionMessageDecoder,
  getSignatureFromTransaction,
  type Instruction,
  isTransactionModifyingSigner,
  isTransactionPartialSigner,
  isWritableRole,
  pipe,
  setTransactionMessageFeePayerSigner,
  setTransactionMessageLifetimeUsingBlockhash,
  signAndSendTransactionMessageWithSigners,
  type Signature,
  signTransactionMessageWithSigners,
  type TransactionError,
  type TransactionSigner,
} from '@solana/kit'

import { type Funds, HoldfastError, messageOf } from '../error.js'
import * as program from '../generated/program/index.js'
import { formatSol } from '../money/lamports.js'
import { sleep } from '../retry.js'
import { balanceOf, rentOf } from './accounts.js'
import { type Connection, Refusal } from './connection.js'

const SIGNATURE_FEE = 5000n
const MAX_COMPUTE_UNITS = 1_400_000
const REBROADCAST_MS = 2000
/** A blockhash lasts about a minute. Past this, the cluster or the RPC has stalled. */
const GIVE_UP_MS = 180_000

/** A transaction that may land from now on. */
export interface Signed {
  signature: Signature
  /** The one that the wallet was given, and the one that it signed if that is another. */
  blockhashes: Blockhash[]
  /** Absent if the wallet has sent it itself. */
  wire?: ReturnType<typeof getBase64EncodedWireTransaction>
}

export function maxTransactionFee(chain: Connection): bigint {
  return SIGNATURE_FEE + chain.maxPriorityFee
}

/** Fails unless `wallet` can pay `cost` and the fee, and stay exempt from rent. */
export async function ensureFunds(chain: Connection, wallet: Address, cost: bigint): Promise<void> {
  const [balance, floor] = await Promise.all([balanceOf(chain, wallet), rentOf(chain, 0)])
  const needed = cost + maxTransactionFee(chain) + floor
  if (balance < needed) {
    throw new HoldfastError(
      'too_little_sol',
      `the wallet has ${formatSol(balance)} and needs ${formatSol(needed)}, with the network fee ` +
        `and the least that a wallet must keep; add ${formatSol(needed - balance)}`,
    )
  }
}

/** Simulates first, so that the wallet is never asked for what the program would refuse. */
export async function sign(
  chain: Connection,
  instructions: Instruction[],
  signer: TransactionSigner,
  onPrompt?: () => void,
): Promise<Signed> {
  const [marketPrice, { value: lifetime }] = await Promise.all([
    readMarketPrice(chain, instructions),
    chain.read((rpc, at) => rpc.getLatestBlockhash(at)),
  ])
  const budgeted = (units: number, microLamports: bigint) =>
    pipe(
      createTransactionMessage({ version: 'legacy' }),
      (message) => setTransactionMessageFeePayerSigner(signer, message),
      (message) => setTransactionMessageLifetimeUsingBlockhash(lifetime, message),
      (message) => {
        const limit = getSetComputeUnitLimitInstruction({ units })
        const price = getSetComputeUnitPriceInstruction({ microLamports })
        return appendTransactionMessageInstructions([limit, price, ...instructions], message)
      },
    )

  const draft = getBase64EncodedWireTransaction(compileTransaction(budgeted(MAX_COMPUTE_UNITS, 0n)))
  const { value: simulated } = await chain.read((rpc, at) =>
    rpc.simulateTransaction(draft, { ...at, encoding: 'base64', replaceRecentBlockhash: true }),
  )
  if (simulated.err) throw rejection(simulated.err)
  // A period may end between simulation and landing, and settling it takes a little more.
  const used = Number(simulated.unitsConsumed ?? MAX_COMPUTE_UNITS)
  const units = Math.min(Math.ceil(used * 1.2) + 3000, MAX_COMPUTE_UNITS)
  const affordable = (chain.maxPriorityFee * 1_000_000n) / BigInt(units)
  const message = budgeted(units, marketPrice < affordable ? marketPrice : affordable)

  onPrompt?.()
  try {
    if (!isTransactionPartialSigner(signer) && !isTransactionModifyingSigner(signer)) {
      const signature = getBase58Decoder().decode(
        await signAndSendTransactionMessageWithSigners(message),
      )
      return { signature: signature as Signature, blockhashes: [lifetime.blockhash] }
    }
    // A wallet may change what it signs, the blockhash too.
    const signed = await signTransactionMessageWithSigners(message)
    const { lifetimeToken } = getCompiledTransactionMessageDecoder().decode(signed.messageBytes)
    const wire = getBase64EncodedWireTransaction(signed)
    return {
      signature: getSignatureFromTransaction(signed),
      blockhashes: [...new Set([lifetime.blockhash, lifetimeToken as Blockhash])],
      wire,
    }
  } catch (cause) {
    throw new HoldfastError('signature_rejected', `the wallet did not sign: ${messageOf(cause)}`, {
      cause,
    })
  }
}

/** Fails only if the server will not take it. A lost reply says nothing: only the status does. */
export async function broadcast(chain: Connection, { wire }: Signed): Promise<void> {
  if (!wire) return
  // A preflight on a lagging server would refuse what is valid.
  await chain
    .callOnce((rpc) => rpc.sendTransaction(wire, { encoding: 'base64', skipPreflight: true }))
    .catch((error: unknown) => {
      if (error instanceof Refusal) throw error
    })
}

/** Sends a transaction again and again, until it is confirmed, has failed or can no longer land. */
export async function follow(chain: Connection, signed: Signed): Promise<void> {
  const { signature, blockhashes, wire } = signed
  const started = performance.now()
  let [sentAt, pause] = [started, 25]
  while (performance.now() - started < GIVE_UP_MS) {
    await sleep(pause)
    pause = Math.min(pause * 1.5, 400)
    if (await isConfirmed(chain, signature, false)) return
    if (performance.now() - sentAt < REBROADCAST_MS) continue
    // A blockhash that is too new for this server reads as invalid too, so ours must have expired.
    const valid = await Promise.all(
      blockhashes.map((hash) => chain.read((rpc, at) => rpc.isBlockhashValid(hash, at))),
    )
    if (!valid.some(({ value }) => value)) {
      if (await isConfirmed(chain, signature, true)) return
      // A wallet that sends for itself does not tell which blockhash it used.
      throw expired(wire ? 'untouched' : 'unknown')
    }
    await broadcast(chain, signed).catch(() => undefined)
    sentAt = performance.now()
  }
  throw chain.unavailable(`transaction ${signature} was neither confirmed nor expired`)
}

/** A status seen on one fork only does not count, even a failure. */
async function isConfirmed(
  chain: Connection,
  signature: Signature,
  searchTransactionHistory: boolean,
): Promise<boolean> {
  const statuses = await chain
    .call((rpc) => rpc.getSignatureStatuses([signature], { searchTransactionHistory }))
    .catch((error: unknown) => {
      // A server that keeps no history has told us all that it knows.
      if (searchTransactionHistory && error instanceof Refusal) return undefined
      throw error
    })
  const status = statuses?.value[0]
  if (status?.confirmationStatus !== 'confirmed' && status?.confirmationStatus !== 'finalized')
    return false
  chain.saw(status.slot, 'confirmed')
  if (status.err) throw rejection(status.err)
  return true
}

/** Micro-lamports per compute unit that would have been enough in three of four recent blocks. */
async function readMarketPrice(chain: Connection, instructions: Instruction[]): Promise<bigint> {
  const accounts = instructions.flatMap((instruction) => instruction.accounts ?? [])
  const written = accounts.filter(({ role }) => isWritableRole(role)).map(({ address }) => address)
  const recent = await chain
    .call((rpc) => rpc.getRecentPrioritizationFees(written))
    // Some services switch this method off, each with its own error. The base fee alone is valid.
    .catch(() => [])
  const fees = recent.map((block) => block.prioritizationFee).sort((a, b) => Number(a - b))
  return fees[Math.floor((fees.length * 3) / 4)] ?? 0n
}

function expired(funds: Funds): HoldfastError {
  return new HoldfastError(
    'expired',
    'the transaction expired before the cluster took it; try again',
    { funds },
  )
}

function rejection(error: TransactionError): HoldfastError {
  if (error === 'BlockhashNotFound') return expired('untouched')
  const isShortOfRent = typeof error === 'object' && 'InsufficientFundsForRent' in error
  if (error === 'AccountNotFound' || error === 'InsufficientFundsForFee' || isShortOfRent) {
    return new HoldfastError(
      'too_little_sol',
      'the wallet cannot pay the network fee; add a little SOL',
    )
  }
  const inner =
    typeof error === 'object' && 'InstructionError' in error && error.InstructionError[1]
  // Whatever its type says, kit reads this number as a bigint.
  const custom: unknown = typeof inner === 'object' && 'Custom' in inner ? inner.Custom : undefined
  const code = Number(custom)
  const ours = program.getHoldfastErrorMessage(code as program.HoldfastError) as string | undefined
  const reason =
    ours ??
    JSON.stringify(error, (_, value: unknown) =>
      typeof value === 'bigint' ? Number(value) : value,
    )
  if (code === program.HOLDFAST_ERROR__PRICE_ABOVE_MAXIMUM) {
    return new HoldfastError('price_changed', "the provider has raised its price; look at today's")
  }
  return new HoldfastError('program_refused', `the transaction was refused: ${reason}`)
}
