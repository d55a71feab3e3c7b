/** Stands before the test's own node or RPC, and makes the faults of a real network. */

import { once } from 'node:events'
import {
  createServer,
  type IncomingMessage,
  request,
  type Server,
  type ServerResponse,
} from 'node:http'
import type { AddressInfo } from 'node:net'
import { buffer } from 'node:stream/consumers'

export interface Passing {
  method: string
  url: string
  /** Where in the payload an upload's bytes belong. */
  offset: number
  /** A fault may change it. */
  body: Buffer
}

/** Drop the request, or only its answer; never answer; or pass it on and rewrite the answer. */
export type Fate = 'drop' | 'drop-answer' | 'hang' | ((answer: Buffer) => Buffer) | undefined

export class Relay {
  fault: ((passing: Passing) => Fate) | undefined
  /** The bytes of all uploads that were passed on. */
  uploaded = 0
  readonly #server: Server

  private constructor(target: string) {
    this.#server = createServer((incoming, outgoing) => {
      this.#pass(target, incoming, outgoing).catch(() => outgoing.destroy())
    })
  }

  static async before(target: string): Promise<Relay> {
    const relay = new Relay(target)
    await once(relay.#server.listen(0, '127.0.0.1'), 'listening')
    return relay
  }

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`
  }

  reset(): void {
    this.fault = undefined
    this.uploaded = 0
  }

  stop(): void {
    this.#server.close().closeAllConnections()
  }

  async #pass(target: string, incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const { method = '', url = '', headers } = incoming
    const body = await buffer(incoming)
    const fate = this.fault?.({ method, url, body, offset: Number(headers['upload-offset'] ?? 0) })
    if (fate === 'hang') return
    if (fate === 'drop') throw new Error('dropped')
    if (method === 'PATCH') this.uploaded += body.length
    const sent = request(target + url, {
      method,
      headers: { ...headers, host: new URL(target).host },
    }).end(body)
    const [answer] = (await once(sent, 'response')) as [IncomingMessage]
    const bytes = await buffer(answer)
    if (fate === 'drop-answer') throw new Error('dropped')
    const passed = Object.entries(answer.headers).filter(
      ([name]) => !/^(content-length|transfer-encoding)$/.test(name),
    )
    outgoing
      .writeHead(answer.statusCode!, Object.fromEntries(passed))
      .end(fate ? fate(bytes) : bytes)
  }
}

export function flipLastByte(bytes: Buffer): Buffer {
  if (bytes.length > 0) bytes[bytes.length - 1]! ^= 1
  return bytes
}

export function corruptUploads({ method, body }: Passing): Fate {
  if (method === 'PATCH') flipLastByte(body)
  return undefined
}
