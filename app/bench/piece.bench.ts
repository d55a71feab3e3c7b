import { expect, onTestFinished, test } from 'vitest'

import { buildAndServe, launch } from '../tests/harness/chromium.ts'

declare const hashers: Record<'ours' | 'peer', (bytes: Uint8Array, blob: Blob) => Promise<string>>

const BYTES = 64 << 20

test('piece hashing beside fr32-sha2-256-trunc254-padded-binary-tree-multihash', async () => {
  const [browser, site] = await Promise.all([launch(), buildAndServe('bench/piece-page')])
  onTestFinished(async () => {
    await Promise.all([browser.close(), site.stop()])
  })
  const page = await browser.newPage()
  await page.goto(site.url)
  await page.waitForFunction('window.hashers')
  const { seconds, cids } = await page.evaluate(async (size) => {
    const bytes = new Uint8Array(size)
    for (let at = 0; at < size; at += 65_536)
      crypto.getRandomValues(bytes.subarray(at, at + 65_536))
    const blob = new Blob([bytes])
    const [seconds, cids] = [{ ours: Infinity, peer: Infinity }, new Set<string>()]
    for (const name of ['ours', 'peer', 'ours', 'peer', 'ours', 'peer'] as const) {
      const started = performance.now()
      cids.add(await hashers[name](bytes, blob))
      seconds[name] = Math.min(seconds[name], (performance.now() - started) / 1000)
    }
    return { seconds, cids: [...cids] }
  }, BYTES)

  expect(cids).toHaveLength(1)
  const speed = (time: number) => `${(BYTES / time / 1e6).toFixed(0)} MB/s`
  const ratio = (seconds.peer / seconds.ours).toFixed(1)
  console.log(
    `Chromium ${browser.version()}: ours ${speed(seconds.ours)}, peer ${speed(seconds.peer)}, ratio ${ratio}`,
  )
})
