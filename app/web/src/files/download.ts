/** Saves verified content. The browser is offered a file only once all of it has been checked. */

import type { Entry } from '@holdfast/sdk'
import { makeZip } from 'client-zip'

/** Browsers move large Blobs to disk, so the bytes are handed over in parts of this size. */
const PART_BYTES = 16 << 20
const LINK_LIFETIME_MS = 10 * 60_000

export interface Downloaded {
  name: string
  files: number
  bytes: number
  /** A ZIP cannot hold them safely. */
  symlinksLeftOut: number
}

/** A file is saved as itself, and a folder as a ZIP. */
export async function download(
  entries: AsyncGenerator<Entry, void>,
  name: string,
  onProgress: (done: number, total: number | undefined) => void,
): Promise<Downloaded> {
  const saved: Downloaded = { name, files: 0, bytes: 0, symlinksLeftOut: 0 }
  async function* counted(
    content: AsyncIterable<Uint8Array>,
    total?: number,
  ): AsyncGenerator<Uint8Array> {
    saved.files += 1
    for await (const bytes of content) {
      onProgress((saved.bytes += bytes.length), total)
      yield bytes
    }
  }
  async function* members() {
    for await (const entry of entries) {
      if (entry.kind === 'symlink') saved.symlinksLeftOut += 1
      else if (entry.kind === 'directory') yield { name: `${entry.path}/` }
      else yield { name: entry.path, input: counted(entry.content) }
    }
  }

  try {
    const { value: root } = await entries.next()
    if (!root || root.kind === 'symlink')
      throw new Error('this is a symbolic link, which a browser cannot save')
    if (root.kind === 'directory') saved.name += '.zip'
    const chunks =
      root.kind === 'file' ? counted(root.content, root.size) : chunksOf(makeZip(members()))
    offer(await gather(chunks), saved.name)
    return saved
  } finally {
    await entries.return()
  }
}

/** Safari cannot iterate over a stream. */
async function* chunksOf(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader()
  for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value
}

async function gather(chunks: AsyncIterable<Uint8Array>): Promise<Blob> {
  const parts: Blob[] = []
  let [waiting, size]: [BlobPart[], number] = [[], 0]
  for await (const chunk of chunks) {
    waiting.push(chunk as Uint8Array<ArrayBuffer>)
    if ((size += chunk.length) < PART_BYTES) continue
    parts.push(new Blob(waiting))
    waiting = []
    size = 0
  }
  // Never the content's own type: a page opened from a blob: URL would run with this site's origin.
  const whole = new Blob([...parts, ...waiting], { type: 'application/octet-stream' })
  await whole
    .slice(-1)
    .arrayBuffer()
    .catch((cause: unknown) => {
      throw new Error('this browser has no room for a download of this size; use `holdfast get`', {
        cause,
      })
    })
  return whole
}

function offer(blob: Blob, name: string): void {
  const href = URL.createObjectURL(blob)
  Object.assign(document.createElement('a'), { href, download: name }).click()
  setTimeout(() => {
    URL.revokeObjectURL(href)
  }, LINK_LIFETIME_MS)
}
