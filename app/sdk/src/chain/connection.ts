/**
 * One JSON-RPC connection that behaves as a well-run single server would. Public services drop
 * requests and sit behind balancers whose servers lag, so every call is retried and no answer older
 * than one already seen is believed. Their URLs hold keys, so errors name only the origin.
 */

import {
  type Address,
  createSolanaRpc,
  isSolanaError,
  type PendingRpcRequest,
  type Rpc,
  SOLANA_ERROR__JSON_RPC__INVALID_PARAMS,
  SOLANA_ERROR__JSON_RPC__INVALID_REQUEST,
  SOLANA_ERROR__JSON_RPC__METHOD_NOT_FOUND,
  SOLANA_ERROR__JSON_RPC__SERVER_ERROR_KEY_EXCLUDED_FROM_SECONDARY_INDEX,
  SOLANA_ERROR__JSON_RPC__SERVER_ERROR_TRANSACTION_HISTORY_NOT_AVAILABLE,
  SOLANA_ERROR__RPC__TRANSPORT_HTTP_ERROR,
  type SolanaRpcApi,
} from '@solana/kit'

import { HoldfastError, messageOf } from '../error.js'
import { Retry } from '../retry.js'

export type Commitment = 'confirmed' | 'finalized'

type Request<T> = (rpc: Rpc<SolanaRpcApi>) => PendingRpcRequest<T>
type Read<T> = (
  rpc: Rpc<SolanaRpcApi>,
  at: { commitment: Commitment; minContextSlot: bigint },
) => PendingRpcRequest<T>

const REQUEST_TIMEOUT_MS = 30_000
const PATIENCE_MS = 15_000
/** Less for a server that has never answered, since that is most often a wrong URL. */
const FIRST_PATIENCE_MS = 2000

const REFUSALS = [
  SOLANA_ERROR__JSON_RPC__INVALID_PARAMS,
  SOLANA_ERROR__JSON_RPC__INVALID_REQUEST,
  SOLANA_ERROR__JSON_RPC__METHOD_NOT_FOUND,
  SOLANA_ERROR__JSON_RPC__SERVER_ERROR_KEY_EXCLUDED_FROM_SECONDARY_INDEX,
  SOLANA_ERROR__JSON_RPC__SERVER_ERROR_TRANSACTION_HISTORY_NOT_AVAILABLE,
] as const

/** Whether the server has said no, so that asking again is of no use. */
export function isRefusal(error: unknown): boolean {
  if (error instanceof HoldfastError) return isRefusal(error.cause)
  if (isSolanaError(error, SOLANA_ERROR__RPC__TRANSPORT_HTTP_ERROR)) {
    return [400, 401, 403, 404, 405, 410].includes(error.context.statusCode)
  }
  return REFUSALS.some((code) => isSolanaError(error, code))
}

export class Connection {
  readonly origin: string
  readonly #rpc: Rpc<SolanaRpcApi>
  readonly #newestSlot = { confirmed: 0n, finalized: 0n }
  #hasAnswered = false

  constructor(
    url: string,
    readonly programId: Address,
    readonly maxPriorityFee: bigint,
  ) {
    const parsed = URL.canParse(url) ? new URL(url) : undefined
    if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password) {
      throw new HoldfastError(
        'bad_input',
        'the RPC URL should begin with http:// or https://, with no user name',
      )
    }
    this.origin = parsed.origin
    this.#rpc = createSolanaRpc(parsed.href)
  }

  async callOnce<T>(request: Request<T>): Promise<T> {
    try {
      const answer = await request(this.#rpc).send({
        abortSignal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
      })
      this.#hasAnswered = true
      return answer
    } catch (cause) {
      throw this.unavailable(messageOf(cause), cause)
    }
  }

  call<T>(request: Request<T>): Promise<T> {
    return this.#retry(() => this.callOnce(request))
  }

  /** A call whose answer names its slot. */
  read<T extends { context: { slot: bigint } }>(
    request: Read<T>,
    commitment: Commitment = 'confirmed',
  ): Promise<T> {
    const minContextSlot = this.#newestSlot[commitment]
    return this.#retry(async () => {
      const answer = await this.callOnce((rpc) => request(rpc, { commitment, minContextSlot }))
      if (answer.context.slot < minContextSlot) throw this.unavailable('it has fallen behind')
      this.saw(answer.context.slot, commitment)
      return answer
    })
  }

  saw(slot: bigint, commitment: Commitment): void {
    if (slot > this.#newestSlot[commitment]) this.#newestSlot[commitment] = slot
  }

  unavailable(reason: string, cause?: unknown): HoldfastError {
    return new HoldfastError('rpc_unavailable', `the RPC at ${this.origin} failed: ${reason}`, {
      cause,
    })
  }

  #retry<T>(request: () => Promise<T>): Promise<T> {
    const retry = new Retry(this.#hasAnswered ? PATIENCE_MS : FIRST_PATIENCE_MS)
    return retry.run(request, (error) => !isRefusal(error))
  }
}
