import { type Remote, wrap } from 'comlink'

import { sendable, startWorker } from '#platform'

import { HoldfastError, messageOf, throwIfAborted } from '../error.js'
import type { Thread } from '../platform/thread.js'
import { type Hasher, type Report, UNREADABLE } from './hasher.js'
import type { Listed } from './input.js'
import { wasmModule } from './wasm.js'

/** A worker that knows one set of files. Closing it frees all that it holds, at once. */
export class Session {
  readonly #thread: Thread
  readonly #hasher: Remote<Hasher>
  readonly #waiting = new Set<(error: Error) => void>()
  #closedBy: Error | undefined

  private constructor(report: Report) {
    this.#thread = startWorker((error) => {
      this.#end(error)
    })
    this.#thread.endpoint.addEventListener('message', (event) => {
      const { progress } = (event as MessageEvent<{ progress?: [number, number] }>).data
      if (progress && !this.#closedBy) report(...progress)
    })
    this.#hasher = wrap<Hasher>(this.#thread.endpoint)
  }

  /** Runs `work` in a new session, which is closed afterwards unless `keep` is set and all went well. */
  static async run<T>(
    entries: Listed[],
    { signal, report, keep }: { signal?: AbortSignal; report: Report; keep?: boolean },
    work: (session: Session) => Promise<T>,
  ): Promise<T> {
    const [module, sent] = await Promise.all([wasmModule(), sendable(entries)])
    throwIfAborted(signal)
    const session = new Session(report)
    const close = (): void => {
      session.close()
    }
    signal?.addEventListener('abort', close)
    try {
      await session.call((hasher) => hasher.open(module, sent))
      const result = await work(session)
      if (!keep) close()
      return result
    } catch (error) {
      close()
      throw error
    } finally {
      signal?.removeEventListener('abort', close)
    }
  }

  call<T>(request: (hasher: Remote<Hasher>) => Promise<T>): Promise<T> {
    if (this.#closedBy) return Promise.reject(this.#closedBy)
    return new Promise((resolve, reject) => {
      this.#waiting.add(reject)
      this.#thread.keepAlive(true)
      request(this.#hasher)
        .then(resolve, (cause: unknown) => {
          const isUnreadable = cause instanceof Error && cause.name === UNREADABLE
          reject(new HoldfastError(isUnreadable ? 'file_changed' : 'bad_input', messageOf(cause)))
        })
        .finally(() => {
          this.#waiting.delete(reject)
          this.#thread.keepAlive(this.#waiting.size > 0)
        })
    })
  }

  close(): void {
    this.#end(new HoldfastError('aborted', 'hashing was stopped, or the payload was closed'))
  }

  #end(error: Error): void {
    this.#closedBy ??= error
    this.#thread.terminate()
    for (const reject of this.#waiting) reject(error)
  }
}
