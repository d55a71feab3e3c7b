import { existsSync } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'

import { type Browser, chromium } from 'playwright-core'
import { build, preview } from 'vite'

import { ROOT } from './dev.ts'

export const FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-gpu',
  '--disable-quic',
  '--disable-sync',
  '--no-first-run',
  '--no-proxy-server',
  // No name resolves, so the browser reaches only what the test has started.
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]

export function findChromium(): string {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const candidates = ['chromium', 'chromium-browser', 'google-chrome'].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  )
  const found = process.env.CHROMIUM ?? candidates.find((path) => existsSync(path))
  if (!found) throw new Error('install Chromium, or name it in CHROMIUM')
  return found
}

export function launch(): Promise<Browser> {
  return chromium.launch({ executablePath: findChromium(), args: FLAGS })
}

export interface Served {
  url: string
  folder: string
  stop: () => Promise<void>
}

/** Serves a built site as plain files. */
export async function serve(folder: string): Promise<Served> {
  const server = await preview({
    configFile: false,
    appType: 'mpa',
    logLevel: 'error',
    build: { outDir: folder },
    preview: { host: '127.0.0.1', port: 0 },
  })
  const stop = async () => {
    await server.close()
    await rm(folder, { recursive: true })
  }
  return { url: server.resolvedUrls!.local[0]!, folder, stop }
}

/** Bundles the page in `root`, as an app that uses the SDK would, and serves it. */
export async function buildAndServe(root: string): Promise<Served> {
  const outDir = await mkdtemp(join(tmpdir(), 'holdfast-page-'))
  await build({
    root: join(ROOT, 'app', root),
    configFile: false,
    logLevel: 'error',
    build: { outDir, minify: false },
  })
  return serve(outDir)
}
