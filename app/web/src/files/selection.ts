/** The files that a user has dropped or picked. Nothing is read here but names and sizes. */

import { count } from '../format.ts'

export type Chosen = { path: string; content: File } | { path: string; directory: true }

export interface Selection {
  entries: Chosen[]
  /** The one file or folder at the top, if there is only one. */
  root: string | null
  name: string
}

function selectionOf(entries: Chosen[]): Selection {
  const tops = [...new Set(entries.map(({ path }) => path.split('/', 1)[0] ?? ''))]
  const [first = ''] = tops
  return tops.length === 1
    ? { entries, root: first, name: first }
    : { entries, root: null, name: `${first} and ${count(tops.length - 1, 'other')}` }
}

export function fromPicker(files: Iterable<File>): Selection {
  return selectionOf(
    Array.from(files, (file) => ({ path: file.webkitRelativePath || file.name, content: file })),
  )
}

export async function fromDrop(transfer: DataTransfer): Promise<Selection> {
  // The items are gone once the drop's handler has returned, so take them before any wait.
  const tops = Array.from(transfer.items, (item) => item.webkitGetAsEntry()).filter(
    (top) => top !== null,
  )
  if (tops.length === 0) return fromPicker(transfer.files)
  const names = tops.map(({ name }) => name)
  if (new Set(names).size < names.length)
    throw new Error('two of these have one name; drop the folder that holds both')
  const entries: Chosen[] = []
  for (const top of tops) await collect(top, top.name, entries)
  return selectionOf(entries)
}

async function collect(entry: FileSystemEntry, path: string, into: Chosen[]): Promise<void> {
  const read = <T>(start: (resolve: (value: T) => void, reject: () => void) => void): Promise<T> =>
    new Promise((resolve, reject) => {
      start(resolve, () => {
        reject(new Error(`the browser cannot read ${JSON.stringify(path)}`))
      })
    })
  if (entry.isFile) {
    into.push({
      path,
      content: await read<File>((...to) => {
        ;(entry as FileSystemFileEntry).file(...to)
      }),
    })
    return
  }
  into.push({ path, directory: true })
  // Each call gives only a batch: a hundred entries in Chromium.
  const reader = (entry as FileSystemDirectoryEntry).createReader()
  for (;;) {
    const batch = await read<FileSystemEntry[]>((...to) => {
      reader.readEntries(...to)
    })
    if (batch.length === 0) return
    await Promise.all(batch.map((child) => collect(child, `${path}/${child.name}`, into)))
  }
}

/** The files that a DAG of `selection` holds, with their paths below its root. */
export function storedFiles(
  { entries, root }: Selection,
  { wrap, hidden }: { wrap: boolean; hidden: boolean },
): { path: string; size: number }[] {
  const start = root !== null && !wrap ? root.length + 1 : 0
  return entries
    .flatMap((entry) =>
      'content' in entry && (hidden || !entry.path.includes('/.'))
        ? [{ path: entry.path.slice(start), size: entry.content.size }]
        : [],
    )
    .sort((a, b) => (a.path < b.path ? -1 : 1))
}
