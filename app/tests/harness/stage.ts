import type { KeyPairSigner } from '@solana/kit'
import type { Browser } from 'playwright-core'
import { afterAll, beforeAll, beforeEach, onTestFinished } from 'vitest'

import { launch, type Served } from './chromium.ts'
import { Dev } from './dev.ts'
import { Relay } from './relay.ts'
import { installSite, Visitor } from './site.ts'

/** Gives a test file a chain, and a node that is reached through a relay. */
export function withNode(): { dev: Dev; relay: Relay } {
  const stage = {} as { dev: Dev; relay: Relay }
  beforeAll(async () => {
    stage.dev = await Dev.start()
    stage.relay = await Relay.before(stage.dev.nodeUrl)
    await stage.dev.updateProvider({ endpoint: stage.relay.url })
  })
  beforeEach(() => stage.relay.reset())
  afterAll(async () => {
    stage.relay.stop()
    await stage.dev.stop()
  })
  return stage
}

/** A relay before the chain's RPC, until the test ends. */
export async function relayRpc({ dev }: { dev: Dev }): Promise<Relay> {
  const rpc = await Relay.before(dev.url)
  onTestFinished(() => rpc.stop())
  return rpc
}

/** Gives a test file the site for that chain, and a browser. A visitor leaves when its test ends. */
export function withSite(stage: {
  dev: Dev
}): (wallet?: KeyPairSigner, url?: string) => Promise<Visitor> {
  let browser: Browser
  let site: Served
  beforeAll(async () => {
    ;[browser, site] = await Promise.all([launch(), installSite(stage.dev.url)])
  })
  afterAll(() => Promise.all([browser.close(), site.stop()]))
  return async (wallet, url = site.url) => {
    const visitor = await Visitor.arrive(browser, url, wallet)
    onTestFinished(() => visitor.leave())
    if (wallet) await visitor.connect()
    return visitor
  }
}
