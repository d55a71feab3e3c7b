// The screen follows the chain, nothing is paid twice or for nothing, and every wait can be left.
import { randomBytes } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'

import { formatSol } from '@holdfast/sdk'
import { filesFromPaths } from '@holdfast/sdk/node'
import { createKeyPairSignerFromPrivateKeyBytes } from '@solana/kit'
import { expect, onTestFinished, test } from 'vitest'

import { DAY, payloadFile, SOL } from '../harness/dev.ts'
import { MIB, noise, payloadOf, writeTree } from '../harness/files.ts'
import { corruptUploads, type Relay } from '../harness/relay.ts'
import { installSite } from '../harness/site.ts'
import { relayRpc, withNode, withSite } from '../harness/stage.ts'

const stage = withNode()
const arrive = withSite(stage)
const FEE = 5000n
const PAY = /^Pay .* and store$/

/** A visitor with a file of their own, whose RPC is behind a relay. */
async function visit(name: string, { size = 1000, lamports = SOL } = {}) {
  const { dev } = stage
  const { holdfast, provider } = dev
  const file = join(await writeTree(dev.folder, { [name]: noise(name, size) }), name)
  const [signer, rpc] = [await dev.wallet(lamports), await relayRpc(stage)]
  const site = await installSite(rpc.url)
  onTestFinished(site.stop)
  const visitor = await arrive(signer, `${site.url}#store`)
  const deposits = async () => (await holdfast.deposits({ user: signer.address })).deposits
  return {
    visitor,
    signer,
    rpc,
    file,
    deposits,
    spent: async () => lamports - (await holdfast.balance(signer.address)),
    /** Stores with the SDK. */
    put: async (called: string, days = 30, bytes = 500) =>
      (
        await holdfast.put(await payloadOf(noise(called, bytes)), {
          signer,
          provider,
          days,
          name: called,
        })
      ).deposit,
    /** The alert of this title, which must be in the window. */
    alert: async (title: string) => {
      const alert = visitor.page.getByRole('alert').filter({ hasText: title })
      await visitor.see(title)
      await expect
        .poll(() => alert.evaluate((it) => it.getBoundingClientRect().bottom <= innerHeight + 1))
        .toBe(true)
      return alert.innerText()
    },
    gone: (text: string) =>
      visitor.page.getByText(text).filter({ visible: true }).waitFor({ state: 'detached' }),
  }
}

function hangMidway(): void {
  stage.relay.fault = ({ method, offset }) =>
    method === 'PATCH' && offset > 0 ? 'hang' : undefined
}

/** Lets a transaction through, and then refuses every call. */
function cutAfterSending(rpc: Relay): void {
  let isSent = false
  rpc.fault = ({ method, body }) => {
    if (method === 'POST' && isSent) return 403
    isSent ||= body.includes('sendTransaction')
    return undefined
  }
}

test('each refusal before payment costs nothing, is in the window, and goes with its cause', async () => {
  const { dev, relay } = stage
  const { visitor, signer, file, spent, alert, gone } = await visit('refused.bin', {
    lamports: 2_000_000n,
  })
  await visitor.drop(await writeTree(join(dev.folder, 'dots'), { '.a': 'a', '.b/c': 'c' }))
  await visitor.see('There is nothing here to store')
  expect(await visitor.offered()).not.toContainEqual(expect.stringMatching(PAY))
  await visitor.inspect('store-empty')
  await visitor.press('Include them')
  await visitor.see(PAY)
  await visitor.press('Start over')
  await visitor.drop(join(dev.folder, `${signer.address}.json`))
  await visitor.see('These files hold a secret key')
  await visitor.press('Start over')

  await dev.updateProvider({ terms: { maxTermDays: 92 } })
  onTestFinished(() => dev.updateProvider({ terms: { maxTermDays: 3650 } }))
  await visitor.drop(file)
  await visitor.page.getByRole('textbox', { name: 'days' }).fill('91')
  await visitor.see('Type a whole number from 1 to 90')
  expect(await visitor.page.getByRole('radio', { name: '1 year' }).count()).toBe(0)
  await visitor.page.getByRole('textbox', { name: 'days' }).fill('31')
  await visitor.see(
    'That comes to 35 days, since storage is proven and paid in whole periods of 5 days',
  )
  await visitor.page.setViewportSize({ width: 360, height: 500 })
  await visitor.press(PAY)
  expect(await alert('too little SOL')).toMatch(
    /has 0\.002 SOL.*add 0\.00\d+ SOL.*Nothing was paid/s,
  )
  await visitor.inspect('too-little')
  await dev.setAccount(signer.address, { lamports: SOL })
  await gone('too little SOL')

  relay.fault = () => 'drop'
  await visitor.see('No provider can take this just now')
  expect(await visitor.page.getByRole('checkbox', { checked: true }).count()).toBe(0)
  await visitor.inspect('provider-down')
  relay.reset()
  visitor.answer = async () => {
    await visitor.see('Approve it in your wallet')
    return false
  }
  await visitor.press(PAY)
  expect(await alert('The wallet did not sign')).toContain('Nothing was paid')
  await visitor.choose('90 days')
  await gone('The wallet did not sign')

  visitor.answer = async () => (
    await dev.updateProvider({ terms: { feePerPeriod: 60_000n } }),
    true
  )
  await visitor.press(PAY)
  expect(await alert('The price has changed')).toContain('Nothing was paid')
  expect([2_000_000n - (await spent()), await visitor.kept()]).toEqual([
    SOL - FEE,
    ['holdfast:v1:wallet'],
  ])

  // Until the new price is shown, the button still agrees to the old one.
  await visitor.see('0.00108 SOL')
  visitor.answer = () => true
  relay.fault = corruptUploads
  await visitor.press(PAY)
  expect(await alert('did not get what you committed to')).toContain('back in your wallet')
  expect(2_000_000n - (await spent())).toBe(SOL - 3n * FEE)
})

test('a lost connection and a node that hangs are named, can be left, and lead to Resume and Refund', async () => {
  const { relay } = stage
  const { visitor, file, deposits, spent, gone } = await visit('offline.bin', { size: 3 * MIB })
  const context = visitor.page.context()
  await visitor.drop(file)
  await visitor.see(PAY)
  relay.fault = ({ url }) => (url === '/v1/info' ? undefined : 'hang')
  await visitor.press(PAY)
  await visitor.see(/^Uploading to 127/)
  await visitor.inspect('uploading')
  await visitor.press('Pause')
  await visitor.see('Paid, and waiting for the upload')
  const paid = await spent()

  relay.fault = ({ method, offset }) => (method === 'PATCH' && offset > 0 ? 'drop' : undefined)
  await visitor.press('Resume upload')
  await visitor.see('1.0 MiB of 3.0 MiB')
  await context.setOffline(true)
  await visitor.see('Your connection was lost')
  expect(await visitor.offered()).toEqual(['Start over', 'Resume upload', 'Refund'])
  expect(await visitor.page.locator('main').innerText()).not.toMatch(/node did not|node is/)
  await visitor.inspect('offline')
  await context.setOffline(false)
  await gone('Your connection was lost')
  relay.reset()
  await visitor.press('Resume upload')
  await visitor.see('offline.bin is stored')
  expect([await deposits(), await spent(), visitor.prompts]).toMatchObject([
    [{ periods: 6 }],
    paid,
    ['transaction'],
  ])

  await rm(await payloadFile(stage.dev.nodes[0]!, (await deposits())[0]!.size))
  await visitor.press('Store more')
  await visitor.drop(file)
  await visitor.press('Upload again')
  await visitor.press('Store more')
  await visitor.drop(file)
  await visitor.see('You already store these files')
  expect(await spent()).toBe(paid)
})

test('files that were paid for in a folder are known again in another browser, and a refund ends the wait', async () => {
  const { visitor, signer, file, deposits, spent, gone } = await visit('wrapped.bin', {
    size: 3 * MIB,
  })
  await visitor.drop(file)
  await visitor.page.getByText('CID and its options').click()
  await visitor.page.getByLabel('Wrap in a folder').check()
  hangMidway()
  await visitor.press(PAY)
  await visitor.see('1.0 MiB of 3.0 MiB')
  await visitor.page.reload()
  await visitor.see('wrapped.bin is paid for and unfinished')
  await visitor.inspect('unfinished')
  await visitor.drop(file)
  await visitor.see('Resume upload')

  const elsewhere = await arrive(signer, `${new URL(visitor.page.url()).origin}/#store`)
  await elsewhere.drop(file)
  await elsewhere.press('Refund')
  await elsewhere.page.getByRole('dialog', { name: 'Close wrapped.bin' }).waitFor()
  await elsewhere.press('Close and refund')
  await elsewhere.see('is back in your wallet')
  await gone('Paid, and waiting')
  await visitor.see(PAY)
  expect([await spent(), await deposits()]).toEqual([2n * FEE, []])
})

test('what the first release left in localStorage resumes with no prompt, and keeps its name', async () => {
  const { visitor, signer, file, deposits } = await visit('letter.docx')
  const layout = { profile: 'unixfs-v0-2015', wrap: true, hidden: false } as const
  const [payload, seed] = [await payloadOf(await filesFromPaths(file), layout), randomBytes(32)]
  await stage.dev.payFor(
    signer,
    payload,
    (await createKeyPairSignerFromPrivateKeyBytes(seed)).address,
  )
  const owned = `${signer.address}:${payload.cid}`
  await visitor.page.evaluate((all) => Object.assign(localStorage, all), {
    [`holdfast:v1:note:${owned}`]: JSON.stringify({ name: 'letter.docx', layout }),
    [`holdfast:v1:uploader:${owned}`]: JSON.stringify([...seed]),
  })
  await visitor.page.reload()
  await visitor.see('letter.docx is paid for and unfinished')
  await visitor.drop(file)
  await visitor.press('Resume upload')
  await visitor.see('letter.docx is stored')
  expect([await deposits(), visitor.prompts]).toMatchObject([[{ state: 'active' }], []])
  await visitor.page.evaluate(() => (location.hash = 'deposits'))
  await visitor.follow('letter.docx')
  const { name, bytes } = await visitor.download()
  expect([name, bytes.equals(noise('letter.docx', 1000))]).toEqual(['letter.docx', true])
})

test('a dialog follows the chain, pays once after a cut, and goes with its page', async () => {
  const { holdfast } = stage.dev
  const { visitor, signer, rpc, put, deposits } = await visit('dialogs')
  const deposit = await put('ledger.csv')
  await visitor.open('Files')
  await visitor.follow('ledger.csv')
  await visitor.press('Renew')
  await visitor.page.getByRole('dialog', { name: 'Renew ledger.csv' }).waitFor()
  await visitor.see(/^Pay /)
  await holdfast.renew(deposit, { signer, days: 30 })
  await visitor.see('Its term has changed since you opened this')
  await visitor.see(/^Pay /)
  cutAfterSending(rpc)
  await visitor.press(/^Pay /)
  await visitor.see('not yet known whether it landed')
  await visitor.inspect('renewal-unknown')
  await visitor.press('Try again')
  await visitor.see('An earlier try may have paid')
  rpc.reset()
  await visitor.press('Done')
  expect(await deposits()).toMatchObject([{ periods: 18 }])

  await visitor.press('Cancel storage')
  await visitor.page.goBack()
  await visitor.follow('ledger.csv')
  const { refundable } = (await deposits())[0]!
  await visitor.press('Cancel storage')
  cutAfterSending(rpc)
  await visitor.press('Cancel and refund')
  await visitor.see('may have been sent')
  rpc.reset()
  await visitor.see(`${formatSol(refundable)} is back in your wallet`)
  await visitor.press('Done')
  expect(await visitor.offered()).not.toContain('Cancel storage')

  await visitor.page.setViewportSize({ width: 360, height: 300 })
  await visitor.page.evaluate(() => scrollTo(0, 300))
  await visitor.open('Check')
  expect(await visitor.page.evaluate(() => scrollY)).toBe(0)
  await visitor.type('CID or link', deposit.cid)
  rpc.fault = () => 'hang'
  await visitor.press('Download')
  await visitor.see('Finding a node that has it')
  await visitor.press('Stop')
  expect(await visitor.page.getByRole('complementary').count()).toBe(0)
})

// It moves the clock, so it comes last.
test('as time passes, what needs attention is on top, and each file offers only what can work', async () => {
  const { dev, relay } = stage
  const { visitor, put, deposits, spent } = await visit('time')
  const { page } = visitor
  const [gone] = [await put('gone.zip', 10, 777), await put('kept.mp3', 10)]
  await dev.cli(['dev', 'warp', '6'])
  const { asOf } = await put('minutes.pdf', 60)
  await visitor.open('Files')
  await visitor.follow('kept.mp3')
  await visitor.see('It ends in 4 days')
  expect(await visitor.offered()).not.toContain('Cancel storage')
  await visitor.open('Files')
  await visitor.follow('minutes.pdf')
  await visitor.press('Cancel storage')
  await visitor.see('Back to your wallet')
  await dev.cli(['dev', 'stop', '1'])
  await dev.jumpTo(asOf + 5 * DAY + 3600)
  await visitor.see('The refund has changed')
  await visitor.press('Keep it')

  await dev.jumpTo(asOf + 7 * DAY)
  await rm(await payloadFile(dev.nodes[0]!, gone.size))
  await dev.cli(['dev', 'start', '1'])
  await dev.updateProvider({ endpoint: relay.url })
  await visitor.open('Files')
  await put('fresh.jpg')
  await expect
    .poll(async () => (await visitor.rows()).map((row) => `${row[0]}: ${row[6]}`))
    .toEqual([
      'minutes.pdf: Never proven',
      'kept.mp3: Ended',
      'gone.zip: Ended, deleted',
      'fresh.jpg: Healthy',
    ])
  await page.getByLabel('Select all on this page').check()
  await visitor.inspect('files-attention')
  await visitor.press(/^Renew/)
  await visitor.see(/minutes\.pdf.*has stopped proving/)
  await visitor.see('For 2 copies')
  await visitor.inspect('renew-many')
  relay.fault = ({ url }) => (url.endsWith('/payload') ? 'hang' : undefined)
  await visitor.press(/^Pay /)
  await expect
    .poll(async () => (await deposits()).find(({ name }) => name === 'kept.mp3')?.state)
    .toBe('pending')
  await page.reload()
  relay.reset()

  const paid = await spent()
  await visitor.follow('kept.mp3')
  await visitor.press('Finish with no upload')
  await visitor.press('Finish')
  await visitor.press('Done')
  const periods = Object.fromEntries(
    (await deposits()).map((it) => [it.name!, [it.state, it.periods]]),
  )
  expect(periods).toMatchObject({
    'minutes.pdf': ['active', 12],
    'kept.mp3': ['active', 6],
    'fresh.jpg': ['active', 12],
  })
  expect([await spent(), relay.uploaded]).toEqual([paid, 0])

  await visitor.open('Files')
  await visitor.follow('gone.zip')
  await visitor.see('the provider has deleted the files')
  expect(await visitor.offered()).not.toContainEqual(expect.stringMatching(/Renew|Download/))
  await visitor.inspect('file-gone')
})
