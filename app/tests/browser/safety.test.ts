import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

import { fetchProvider, getProviderEncoder } from '@holdfast/sdk/program'
import { expect, onTestFinished, test } from 'vitest'

import { BINARY, ROOT, SOL } from '../harness/dev.ts'
import { writeTree } from '../harness/files.ts'
import type { Fate } from '../harness/relay.ts'
import { installSite } from '../harness/site.ts'
import { relayRpc, withNode, withSite } from '../harness/stage.ts'

const stage = withNode()
const arrive = withSite(stage)
const PAY = /^Pay .* and store$/

test('markup and javascript: in file names and endpoints stay text', async () => {
  const { dev, relay } = stage
  const markup = `${relay.url}/"><img/src=x/onerror=alert(1)>`
  await dev.register(markup, { feePerPeriod: 90_000n })
  // The program refuses such an endpoint, so it is written by hand, as a lying RPC could.
  const { provider } = await dev.register(relay.url, { feePerPeriod: 80_000n })
  const { data } = await fetchProvider(dev.rpc, provider)
  const forged = getProviderEncoder().encode({
    ...data,
    settings: { ...data.settings, endpoint: 'javascript:alert(2)' },
  })
  await dev.setAccount(provider, { lamports: SOL, owner: dev.holdfast.programId, data: forged })
  const names = [
    '<img src=x onerror=alert(3)>',
    'javascript:alert(4)',
    '"><script>alert(5)<\\script>',
    '%2e%2e?#',
    'x'.repeat(200),
  ]
  const folder = await writeTree(
    join(dev.folder, '<svg onload=alert(6)>'),
    Object.fromEntries(names.map((name) => [name, name])),
  )
  const visitor = await arrive(await dev.wallet())
  const { page } = visitor
  const injected = () => page.locator('main :is(img, svg, script), a[href^="javascript" i]').count()

  await visitor.drop(folder)
  await visitor.see(markup)
  await page.getByRole('radio', { name: 'javascript:alert(2)' }).check()
  await visitor.press(PAY)
  await visitor.see('that is not an HTTP URL')
  expect([await injected(), visitor.prompts]).toEqual([0, []])
  await visitor.inspect('markup-endpoints')

  await page.getByRole('radio').first().check()
  await visitor.press(PAY)
  await visitor.see('<svg onload=alert(6)> is stored')
  for (const name of names) {
    const link = (await page.getByRole('link', { name, exact: true }).getAttribute('href'))!
    expect(link.startsWith(`${relay.url}/ipfs/`)).toBe(true)
    expect(await (await fetch(link)).text()).toBe(name)
  }
  await visitor.inspect('markup-names')
  await visitor.open('My deposits')
  await visitor.see('<svg onload=alert(6)>')
  expect(await injected()).toBe(0)
  expect(visitor.origins).toEqual(new Set([new URL(page.url()).origin, dev.url, relay.url]))
})

test('another cluster is named by its genesis hash, and is offered no throwaway wallet', async () => {
  const rpc = await relayRpc(stage)
  const site = await installSite(rpc.url)
  onTestFinished(site.stop)
  const answering = (method: string, answer: Fate) => {
    rpc.fault = ({ body }) => (body.includes(method) ? answer : undefined)
  }
  answering('getGenesisHash', { result: '5eykt4UsFv8P8NJdTREpY1vzqKqZKvdpKuc147dw2N9d' })
  const visitor = await arrive(undefined, site.url)
  await visitor.see('Mainnet · real SOL')
  await visitor.press('Connect wallet')
  await visitor.see('This browser has no Solana wallet')
  await visitor.inspect('mainnet-no-wallet')

  answering('surfnet_', { error: { code: -32601, message: 'Method not found' } })
  await visitor.page.reload()
  await visitor.see('Private cluster')
  await visitor.press('Connect wallet')
  await visitor.see('This browser has no Solana wallet')

  rpc.fault = () => 'drop'
  await visitor.page.reload()
  await visitor.see('The cluster cannot be reached')
  await visitor.inspect('no-cluster')
})

test('hashing shows its progress, and can be given up', async () => {
  const file = join(await writeTree(stage.dev.folder, { 'disk.img': '' }), 'disk.img')
  await truncate(file, 64 * 2 ** 30)
  const visitor = await arrive()
  await visitor.drop(file)
  await visitor.see(/iB of 64\.0 GiB/)
  await visitor.inspect('hashing')
  await visitor.press('Start over')
  await expect.poll(() => visitor.page.workers().length).toBe(0)
})

test('scripts/app.sh starts a chain, a node and the app, whose throwaway wallet can pay', async () => {
  const { folder } = stage.dev
  const script = spawn(
    join(ROOT, 'scripts/app.sh'),
    ['--no-build', '--port', '0', '--dir', join(folder, 'app')],
    {
      env: { ...process.env, HOLDFAST_BIN: BINARY },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  )
  onTestFinished(async () => {
    if (script.kill()) await once(script, 'exit')
  })
  let url
  for await (const line of createInterface(script.stdout))
    if ((url = /^Open (\S+)/.exec(line)?.[1])) break
  expect(url).toBeDefined()

  const visitor = await arrive(undefined, url)
  await visitor.see('Nobody can replace it. This chain is gone when it stops.')
  await visitor.drop(join(await writeTree(folder, { 'hello.txt': 'hello world' }), 'hello.txt'))
  await visitor.press('Connect a wallet to pay')
  await visitor.inspect('wallets')
  await visitor.press('Throwaway wallet')
  await visitor.see('100 SOL')
  await visitor.press(PAY)
  await visitor.see('ipfs://bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e')
})
