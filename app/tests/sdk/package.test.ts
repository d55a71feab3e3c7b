// `npm pack` of the SDK, installed in an empty project, with the example as that project's code.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFile, readFile } from 'node:fs/promises'
import { join } from 'node:path'

import { createPayload, depositAddress, signUploadToken } from '@holdfast/sdk'
import { getDepositCreateInstruction } from '@holdfast/sdk/program'
import { beforeAll, expect, onTestFinished, test } from 'vitest'

import { ROOT, run, SOL } from '../harness/dev.ts'
import { writeTree } from '../harness/files.ts'
import { withNode } from '../harness/stage.ts'

const stage = withNode()
const APP = join(ROOT, 'app')
let cwd: string

beforeAll(async () => {
  cwd = await writeTree(join(stage.dev.folder, 'project'), {
    'package.json': '{ "type": "module" }',
  })
  // So that it gets the versions that the tests ran with, whatever has been published since.
  await copyFile(join(APP, 'package-lock.json'), join(cwd, 'package-lock.json'))
  const packed = await run('npm', ['pack', '--silent', join(APP, 'sdk')], { cwd })
  await run(
    'npm',
    ['install', '--prefer-offline', '--no-audit', '--no-fund', `./${packed.stdout.trim()}`],
    { cwd },
  )
})

test('the package exports the names that it has promised', async () => {
  const script = `for (const entry of ['', '/node', '/program'])
    for (const name of Object.keys(await import('@holdfast/sdk' + entry))) console.log('sdk' + entry, name)`
  const { stdout } = await run('node', ['--input-type=module', '--eval', script], { cwd })
  await expect(stdout).toMatchFileSnapshot('exports.txt')
})

test('the first script of the manual stores a folder, and then ends by itself', async () => {
  const manual = await readFile(join(ROOT, 'docs/sdk.md'), 'utf8')
  await writeTree(cwd, {
    'store.js': /```js\n(.*?)```/s.exec(manual)![1]!,
    'photos/cat.txt': 'meow',
  })
  const { stdout } = await run('node', ['store.js'], {
    cwd,
    env: { ...process.env, ...stage.dev.env },
  })
  const { cid } = await stage.dev.cli<{ cid: string }>(['hash', join(cwd, 'photos')])
  expect(stdout).toBe(`${cid} active\ncat.txt meow\n`)
})

test('the example backend compiles against the package, and takes only a file that is paid for', async () => {
  const { dev } = stage
  await copyFile(join(APP, 'examples/gated-backend.ts'), join(cwd, 'backend.ts'))
  const types = [
    '--types',
    'node',
    '--typeRoots',
    join(APP, 'node_modules/@types'),
    '--skipLibCheck',
  ]
  await run(
    join(APP, 'node_modules/.bin/tsc'),
    ['--strict', '--module', 'nodenext', ...types, 'backend.ts'],
    { cwd },
  )
  const backend = spawn('node', ['backend.js'], {
    cwd,
    env: { ...process.env, ...dev.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  onTestFinished(() => void backend.kill())
  const url = String((await once(backend.stdout, 'data'))[0]).trim()

  const [user, stranger, { provider }] = [await dev.wallet(), await dev.wallet(), dev]
  const { cid, pieceRoot, size } = await createPayload(Buffer.from('paid for'))
  const deposit = await depositAddress({ user: user.address, cid })
  const upload = async (body: string, signer = user) => {
    const headers = { authorization: await signUploadToken(signer, { provider, deposit }) }
    return (await fetch(`${url}/${deposit}`, { method: 'PUT', headers, body })).status
  }
  expect(await upload('paid for')).toBe(402)
  const term = { periodDays: 5, periods: 6 }
  await dev.send(
    user,
    getDepositCreateInstruction({
      user,
      provider,
      deposit,
      cid,
      pieceRoot,
      size,
      term,
      maxAmount: SOL,
      uploader: null,
    }),
  )
  expect(await upload('paid for', stranger)).toBe(401)
  expect(await upload('not this')).toBe(422)
  expect(await upload('x'.repeat(size + 1))).toBe(413)
  expect(await upload('paid for')).toBe(201)
  expect(await readFile(join(cwd, cid), 'utf8')).toBe('paid for')
})
