/** Sends a payload to a node by the tus protocol, straight from the source files. */

import type { Address, MessageSigner } from '@solana/kit'

import { hastenCollection } from '../ballast.js'
import type { Payload } from '../content/payload.js'
import { hasCode, HoldfastError } from '../error.js'
import { Retry } from '../retry.js'
import type { Endpoint } from './endpoint.js'
import { signUploadToken, TOKEN_LIFETIME, wallSeconds } from './token.js'

/** `fetch` holds a request whole and tells nothing of its progress, so each is sized to about a second. */
const REQUEST_BYTES = { least: 256 << 10, first: 1 << 20, most: 4 << 20 }
const REQUEST_MS = 1000
/** How long a failing node is retried, counted from its first failure since any progress. */
const PATIENCE_MS = 20_000

/** Returns once the node says that it has verified, stored and accepted the payload. */
export async function transfer(
  node: Endpoint,
  { address, provider, size }: { address: Address; provider: Address; size: number },
  payload: Payload | null,
  signer: MessageSigner,
  onProgress: (done: number) => void,
): Promise<void> {
  let [token, signedAt] = ['', -Infinity]
  let known: number | undefined
  let furthest = 0
  let requestBytes = REQUEST_BYTES.first
  let retry = new Retry(PATIENCE_MS, node.signal)

  /** Sends one request's worth, and returns how many bytes the node then has. */
  async function step(): Promise<number> {
    // The answer to HEAD has no body, so after a refusal ask again in a way that gets the reason.
    const offset =
      known ??
      (await node
        .offset(address, token)
        .catch(() => node.append(address, token, 0, new Uint8Array())))
    known = undefined
    if (offset > size) throw node.unreachable('it claims more than the payload')
    onProgress(offset)
    const length = Math.min(size - offset, requestBytes)
    if (length > 0 && !payload) {
      throw new HoldfastError(
        'not_found',
        'the node no longer has the payload; store the files again',
      )
    }
    const bytes = payload && length > 0 ? await payload.read(offset, length) : new Uint8Array()
    const started = performance.now()
    const reached = await node.append(address, token, offset, bytes)
    hastenCollection(length)
    const factor = performance.now() - started < REQUEST_MS ? 2 : 0.5
    requestBytes = Math.min(
      Math.max(requestBytes * factor, REQUEST_BYTES.least),
      REQUEST_BYTES.most,
    )
    return reached
  }

  for (;;) {
    if (wallSeconds() > signedAt + TOKEN_LIFETIME / 2) {
      signedAt = wallSeconds()
      token = await signUploadToken(signer, { provider, deposit: address })
    }
    const reached = await retry.run(step, mayPass)
    if (reached === size) break
    if (reached > furthest) {
      known = furthest = reached
      retry = new Retry(PATIENCE_MS, node.signal)
    } else {
      await retry.pause(node.unreachable('it does not keep what it is sent'))
    }
  }
  onProgress(size)
}

/** Repeats a request while the node is unreachable or busy. */
export function withRetries<T>(node: Endpoint, request: () => Promise<T>): Promise<T> {
  return new Retry(PATIENCE_MS, node.signal).run(request, mayPass)
}

/** Whether uploading the same payload again could never succeed. */
export function isFinal(error: unknown): boolean {
  if (hasCode(error, 'node_refused'))
    return [403, 410, 413, 422, 451, 507].includes(error.status ?? 0)
  return hasCode(error, 'mismatch', 'file_changed', 'not_found')
}

function mayPass(error: unknown): boolean {
  // 402 passes when the node's RPC catches up with the one that confirmed the payment.
  const statuses = [402, 408, 409, 423, 429, 500, 501, 502, 503, 504]
  if (hasCode(error, 'node_refused')) return statuses.includes(error.status ?? 0)
  return hasCode(error, 'node_unreachable')
}
