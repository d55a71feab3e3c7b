/** Chromium with one tab and nothing watching it. Playwright would keep a copy of every upload. */

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import type { Readable, Writable } from 'node:stream'

import { findChromium, FLAGS } from '../tests/harness/chromium.ts'

/** Bytes: the proportional set size of all its processes, and the resident size of the largest tab. */
export interface Memory {
  browser: number
  tab: number
}

export class BareBrowser {
  readonly #child
  readonly #waiting = new Map<number, (result: unknown) => void>()
  #sessionId: string | undefined

  constructor(profile: string) {
    const sandbox = process.getuid?.() === 0 ? ['--no-sandbox'] : []
    const flags = [
      ...FLAGS,
      ...sandbox,
      '--headless',
      '--disable-extensions',
      '--remote-debugging-pipe',
      `--user-data-dir=${profile}`,
    ]
    this.#child = spawn(findChromium(), [...flags, 'about:blank'], {
      stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'],
    })
    let rest = ''
    ;(this.#child.stdio[4] as Readable).setEncoding('utf8').on('data', (text: string) => {
      const messages = (rest + text).split('\0')
      rest = messages.pop()!
      for (const message of messages) {
        const { id, result } = JSON.parse(message) as { id: number; result: unknown }
        this.#waiting.get(id)?.(result)
      }
    })
  }

  send<T>(method: string, params: object = {}): Promise<T> {
    const id = this.#waiting.size + 1
    ;(this.#child.stdio[3] as Writable).write(
      `${JSON.stringify({ id, method, params, sessionId: this.#sessionId })}\0`,
    )
    return new Promise((resolve) => this.#waiting.set(id, resolve as (result: unknown) => void))
  }

  async open(url: string): Promise<void> {
    let tab
    while (!tab) {
      const { targetInfos } = await this.send<{
        targetInfos: { type: string; targetId: string }[]
      }>('Target.getTargets')
      tab = targetInfos.find(({ type }) => type === 'page')
    }
    const attached = await this.send<{ sessionId: string }>('Target.attachToTarget', {
      targetId: tab.targetId,
      flatten: true,
    })
    this.#sessionId = attached.sessionId
    await this.send('Page.navigate', { url })
  }

  async evaluate(expression: string): Promise<{ value?: unknown; objectId?: string }> {
    const answer = await this.send<{ result: object } | undefined>('Runtime.evaluate', {
      expression,
    })
    return answer?.result ?? {}
  }

  /** Linux only. */
  memory(): Memory {
    const memory = { browser: 0, tab: 0 }
    const pids = [String(this.#child.pid)]
    for (const pid of pids) {
      try {
        const read = (file: string) => readFileSync(`/proc/${pid}/${file}`, 'utf8')
        for (const task of readdirSync(`/proc/${pid}/task`))
          pids.push(...(read(`task/${task}/children`).match(/\d+/g) ?? []))
        const sizes = read('smaps_rollup')
        const size = (name: string) =>
          1024 * Number(new RegExp(`^${name}: +(\\d+)`, 'm').exec(sizes)?.[1] ?? 0)
        memory.browser += size('Pss')
        if (read('cmdline').includes('--type=renderer'))
          memory.tab = Math.max(memory.tab, size('Rss'))
      } catch {
        // It has ended meanwhile.
      }
    }
    return memory
  }

  async close(): Promise<void> {
    if (this.#child.kill()) await once(this.#child, 'exit')
  }
}
