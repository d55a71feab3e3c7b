/** The two functions that the wasm module imports. */

export interface Host {
  /** Fills `buffer`, or throws. */
  read(file: number, offset: number, buffer: Uint8Array): void
  progress(done: number, total: number): void
}

let host: Host | undefined
let failure: { error: unknown } | undefined

/** Runs one call into the module, with `chosen` answering its imports. */
export function withHost<T>(chosen: Host, call: () => T): T {
  host = chosen
  try {
    return call()
  } catch (error) {
    throw failure ? failure.error : error
  } finally {
    host = failure = undefined
  }
}

export function readFile(file: number, offset: number, buffer: Uint8Array): boolean {
  // An exception must not pass through Rust, whose frames would not be cleaned up.
  try {
    host?.read(file, offset, buffer)
    return host !== undefined
  } catch (error) {
    failure = { error }
    return false
  }
}

export function reportProgress(done: number, total: number): void {
  host?.progress(done, total)
}
