import type { Endpoint } from 'comlink'

/** A hashing worker, in a browser or in Node. */
export interface Thread {
  endpoint: Endpoint
  /** Whether the process must wait for it. An idle payload should not keep a script from ending. */
  keepAlive(busy: boolean): void
  terminate(): void
}
