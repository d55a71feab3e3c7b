import { HoldfastError } from '../error.js'

/** A file on a disk, as `filesFromPaths` lists it. */
export interface DiskFile {
  location: string
  size: number
  modified: number
}

/** What stands at one relative, slash-separated path. Folders on the way need not be listed. */
export type InputEntry =
  | { path: string; content: Blob | Uint8Array | string }
  | { path: string; directory: true }
  | { path: string; symlink: string }
  | { path: string; disk: DiskFile }

/**
 * Files to hash. A `File` stands at its `webkitRelativePath`, or else its name. If all paths begin
 * with one name, that file or folder is the root; otherwise a folder is made around them.
 */
export type Input = Blob | Uint8Array | InputEntry | Iterable<File | InputEntry>

/** Bytes in a form that can be sent to a worker. */
export type Content = Blob | Uint8Array | DiskFile

export type Listed =
  | { path: string; content: Content; size: number }
  | { path: string; directory: true }
  | { path: string; symlink: string }

export function list(input: Input): Listed[] {
  if (typeof input !== 'object') {
    throw new HoldfastError('bad_input', 'give files or bytes; in Node, filesFromPaths lists paths')
  }
  if (input instanceof Blob || input instanceof Uint8Array || 'path' in input)
    return [listed(input)]
  return Array.from(input, listed)
}

function listed(entry: Blob | Uint8Array | InputEntry): Listed {
  if (entry instanceof Blob || entry instanceof Uint8Array) {
    const path = entry instanceof File ? entry.webkitRelativePath || entry.name : 'file'
    return listed({ path, content: entry })
  }
  const { path } = entry
  if ('disk' in entry) return { path, content: entry.disk, size: entry.disk.size }
  if (!('content' in entry)) return entry
  const { content } = entry
  if (content instanceof Blob) return { path, content, size: content.size }
  let bytes = typeof content === 'string' ? new TextEncoder().encode(content) : content
  // Sending a view to a worker would copy the whole buffer behind it.
  if (bytes.length < bytes.buffer.byteLength) bytes = new Uint8Array(bytes)
  return { path, content: bytes, size: bytes.length }
}
