/**
 * Requests to a provider's node. Anyone can register an endpoint, so answers are bounded and
 * untyped, and redirects are not followed.
 */

import type { Address } from '@solana/kit'

import { hasCode, HoldfastError, throwIfAborted } from '../error.js'

type Answer = Partial<Record<string, unknown>>

const ANSWER_TIMEOUT_MS = 30_000
/** After the last byte the node makes the payload durable and waits for its own transaction. */
const UPLOAD_TIMEOUT_MS = 600_000
const MAX_ANSWER_CHARACTERS = 64 * 1024
const MAX_MESSAGE_CHARACTERS = 400

export class Endpoint {
  readonly url: string

  constructor(
    url: string,
    readonly signal?: AbortSignal,
  ) {
    this.url = url.replace(/\/+$/, '')
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
      throw this.unreachable('that is not an HTTP URL')
  }

  info(): Promise<Answer> {
    return this.#get('/v1/info')
  }

  report(deposit: Address): Promise<Answer> {
    return this.#get(`/v1/deposits/${deposit}`)
  }

  /** Whether the node has the whole payload of `deposit`. */
  async holds(deposit: Address): Promise<boolean> {
    try {
      return typeof (await this.report(deposit)).piece === 'string'
    } catch (error) {
      if (hasCode(error, 'node_refused') && [402, 404, 410].includes(error.status ?? 0))
        return false
      throw error
    }
  }

  /** How many bytes of the payload the node has. A refusal of `HEAD` carries no reason. */
  offset(deposit: Address, token: string): Promise<number> {
    return this.#upload(deposit, token, { method: 'HEAD' }, ANSWER_TIMEOUT_MS)
  }

  /** Sends bytes that belong at `offset`, and returns how many the node then has. */
  append(deposit: Address, token: string, offset: number, bytes: Uint8Array): Promise<number> {
    const headers = {
      'upload-offset': String(offset),
      'content-type': 'application/offset+octet-stream',
    }
    const request = { method: 'PATCH', headers, body: bytes as Uint8Array<ArrayBuffer> }
    return this.#upload(deposit, token, request, UPLOAD_TIMEOUT_MS)
  }

  /** A successful answer, whose body is yet to be read. */
  async send(route: string, request: RequestInit, deadline: AbortSignal): Promise<Response> {
    const signal = this.signal ? AbortSignal.any([this.signal, deadline]) : deadline
    const response = await fetch(this.url + route, {
      ...request,
      signal,
      redirect: 'error',
      credentials: 'omit',
      referrerPolicy: 'no-referrer',
      cache: 'no-store',
    }).catch((cause: unknown) => {
      throwIfAborted(this.signal)
      throw this.unreachable('it does not answer', cause)
    })
    if (response.ok) return response
    const { status } = response
    // Without our JSON, the answer is a proxy's or a bodiless one.
    const { code, message } = await this.#json(response).catch((): Answer => ({}))
    if (typeof message !== 'string') throw this.unreachable(`it answers with HTTP ${status}`)
    const reason = message.slice(0, MAX_MESSAGE_CHARACTERS).replace(/\p{Cc}/gu, ' ')
    const isMismatch = code === 'cid_mismatch' || code === 'piece_mismatch'
    throw new HoldfastError(
      isMismatch ? 'mismatch' : 'node_refused',
      `the node at ${this.url} refused: ${reason}`,
      { status },
    )
  }

  unreachable(reason: string, cause?: unknown): HoldfastError {
    return new HoldfastError(
      'node_unreachable',
      `the node at ${this.url} cannot be used: ${reason}`,
      { cause },
    )
  }

  async #upload(
    deposit: Address,
    token: string,
    request: Omit<RequestInit, 'headers'> & { headers?: Record<string, string> },
    timeout: number,
  ): Promise<number> {
    const headers = { ...request.headers, 'tus-resumable': '1.0.0', authorization: token }
    const route = `/v1/deposits/${deposit}/payload`
    const response = await this.send(route, { ...request, headers }, AbortSignal.timeout(timeout))
    await response.body?.cancel()
    const offset = response.headers.get('upload-offset') ?? ''
    if (!/^\d{1,15}$/.test(offset)) throw this.unreachable('its answer has no Upload-Offset')
    return Number(offset)
  }

  async #get(route: string): Promise<Answer> {
    return this.#json(await this.send(route, {}, AbortSignal.timeout(ANSWER_TIMEOUT_MS)))
  }

  async #json(response: Response): Promise<Answer> {
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader()
    try {
      let text = ''
      while (reader && text.length <= MAX_ANSWER_CHARACTERS) {
        const { done, value } = await reader.read()
        if (done) break
        text += value
      }
      await reader?.cancel()
      return { ...(JSON.parse(text) as Answer) }
    } catch (cause) {
      throwIfAborted(this.signal)
      throw this.unreachable('it does not answer as a Holdfast node', cause)
    }
  }
}
