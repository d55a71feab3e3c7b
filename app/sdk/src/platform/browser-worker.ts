import type { Endpoint } from 'comlink'

import { hastenCollection } from '../ballast.js'
import { serveHasher } from '../content/hasher.js'

declare const FileReaderSync: new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer }

/** A read costs a round trip to another process whatever its size, so small ones are joined. */
const WINDOW_BYTES = 2 << 20

const reader = new FileReaderSync()
let held = { blob: undefined as Blob | undefined, start: 0, bytes: new ArrayBuffer(0) }

function fill(blob: Blob, start: number, length: number): void {
  // Detaching the old window would hide it from Chromium's collector, and it would never be freed.
  hastenCollection(WINDOW_BYTES)
  const part = blob.slice(start, start + Math.max(length, WINDOW_BYTES))
  held = { blob, start, bytes: reader.readAsArrayBuffer(part) }
}

serveHasher(globalThis as unknown as Endpoint, (content, offset, buffer) => {
  if (!(content instanceof Blob)) throw new Error('a browser cannot read paths')
  const isHeld = held.blob === content && offset >= held.start
  const count = isHeld ? Math.min(buffer.length, held.start + held.bytes.byteLength - offset) : 0
  if (count > 0) buffer.set(new Uint8Array(held.bytes, offset - held.start, count))
  const done = Math.max(count, 0)
  if (done === buffer.length) return
  fill(content, offset + done, buffer.length - done)
  // This throws if the file has become shorter.
  buffer.set(new Uint8Array(held.bytes, 0, buffer.length - done), done)
})
