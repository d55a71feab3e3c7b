// The vectors of `content`, which other implementations computed, through the SDK in Chromium.
import { readFileSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'

import type * as Sdk from '@holdfast/sdk'
import { getBase58Encoder } from '@solana/kit'
import type { Browser, Page } from 'playwright-core'
import { afterAll, beforeAll, expect, test } from 'vitest'

import { buildAndServe, launch, type Served } from '../harness/chromium.ts'
import { ROOT } from '../harness/dev.ts'
import { MIB, noise } from '../harness/files.ts'

declare const sdk: typeof Sdk

interface Tree {
  text?: string
  hex?: string
  zeros?: number
  random?: number
  seed?: string
  repeat?: number
  of?: Tree
  concat?: Tree[]
  symlink?: string
  dir?: Record<string, Tree>
  runs?: { name: string; count: number; width: number; each: Tree }[]
}
type Vector = { name: string; tree: Tree } & Partial<
  Record<'expected' | 'withHidden' | 'wrapped', Record<string, string>>
>
type Placed =
  { path: string; start: number; end: number } | Exclude<Sdk.InputEntry, { content: unknown }>

function vectors(file: string): Vector[] {
  const all = JSON.parse(
    readFileSync(join(ROOT, 'content/tests/vectors', file), 'utf8'),
  ) as Vector[]
  return all.filter(({ name }) => !/^file-102.-chunks-of-1m$/.test(name))
}

function content(tree: Tree, index: string): Buffer {
  if (tree.text !== undefined) return Buffer.from(tree.text.replaceAll('{i}', index))
  if (tree.hex !== undefined) return Buffer.from(tree.hex, 'hex')
  if (tree.of) return Buffer.concat(Array<Buffer>(tree.repeat!).fill(content(tree.of, index)))
  if (tree.concat) return Buffer.concat(tree.concat.map((part) => content(part, index)))
  if (tree.random === undefined) return Buffer.alloc(tree.zeros!)
  const [size, seed] = [tree.random, tree.seed!.replaceAll('{i}', index)]
  return Buffer.concat(
    Array.from({ length: Math.ceil(size / MIB) }, (_, n) =>
      noise(`${seed}/${n}`, Math.min(MIB, size - n * MIB)),
    ),
  )
}

/** Puts all the bytes of `root` in one file of the site, and says where each entry stands in it. */
async function publish(root: Tree): Promise<Placed[]> {
  const [entries, parts]: [Placed[], Buffer[]] = [[], []]
  let end = 0
  function add(tree: Tree, path: string, index: string): void {
    if (tree.symlink !== undefined) entries.push({ path, symlink: tree.symlink })
    else if (tree.dir) {
      entries.push({ path, directory: true })
      for (const [name, child] of Object.entries(tree.dir)) add(child, `${path}/${name}`, index)
      for (const { name, count, width, each } of tree.runs ?? []) {
        for (let number = 0; number < count; number++) {
          const digits = String(number).padStart(width, '0')
          add(each, `${path}/${name.replaceAll('{i}', digits)}`, digits)
        }
      }
    } else {
      parts.push(content(tree, index))
      entries.push({ path, start: end, end: (end += parts.at(-1)!.length) })
    }
  }
  add(root, 'input', '{i}')
  await writeFile(join(site.folder, 'bytes'), Buffer.concat(parts))
  return entries
}

let browser: Browser, site: Served, page: Page
beforeAll(async () => {
  ;[browser, site] = await Promise.all([launch(), buildAndServe('tests/browser/sdk-page')])
  page = await browser.newPage()
  await page.goto(site.url)
})
afterAll(() => Promise.all([browser.close(), site.stop()]))

const UNIXFS = vectors('unixfs.json')
const PIECES = vectors('piece.json')

test('only the two vectors of 1 GiB are left out', () => {
  expect([UNIXFS.length, PIECES.length]).toEqual([52, 30])
})

test.each(UNIXFS)('$name has its CID under every profile', async (vector) => {
  const cases = (['expected', 'withHidden', 'wrapped'] as const).flatMap((key) =>
    Object.entries(vector[key] ?? {}).map(([profile, cid]) => ({
      cid,
      options: {
        profile: profile as Sdk.Profile,
        hidden: key === 'withHidden',
        wrap: key === 'wrapped',
      },
    })),
  )
  // As JSON, because Playwright is slow to send thousands of objects.
  const listing = JSON.stringify(await publish(vector.tree))
  const found = await page.evaluate(
    async ({ listing, cases }) => {
      const placed = JSON.parse(listing) as Placed[]
      const bytes = new Uint8Array(
        await (await fetch('bytes', { cache: 'no-store' })).arrayBuffer(),
      )
      const files = placed.map((entry) => {
        if (!('start' in entry)) return entry
        const part = bytes.subarray(entry.start, entry.end)
        return { path: entry.path, content: placed.length < 100 ? new Blob([part]) : part }
      })
      const cids = []
      for (const { options } of cases) cids.push(await sdk.computeCid(files, options))
      return cids
    },
    { listing, cases },
  )
  expect(found).toEqual(cases.map(({ cid }) => canonical(cid)))
})

test.each(PIECES)('$name has its piece CIDs', async ({ tree, expected }) => {
  await publish(tree)
  const found = await page.evaluate(async () => {
    const bytes = await (await fetch('bytes', { cache: 'no-store' })).arrayBuffer()
    return sdk.computePieceCid(new Blob([bytes]))
  })
  expect(found).toEqual({ v1: expected!['piece-v1'], v2: expected!['piece-v2'] })
})

/** CIDv0 as CIDv1, without the code under test. */
function canonical(cid: string): string {
  if (!cid.startsWith('Qm')) return cid
  const bits = [0x01, 0x70, ...getBase58Encoder().encode(cid)]
    .map((byte) => byte.toString(2).padStart(8, '0'))
    .join('')
  return `b${bits.replace(/.{1,5}/g, (five) => 'abcdefghijklmnopqrstuvwxyz234567'.charAt(parseInt(five.padEnd(5, '0'), 2)))}`
}
