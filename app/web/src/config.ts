import type { Settings } from '@holdfast/sdk'

const KEYS = ['url', 'programId']

/** Reads the `config.json` beside the page, however an editor has saved it. */
export function parseConfig(bytes: Uint8Array): Settings {
  let config: unknown
  try {
    config = JSON.parse(new TextDecoder(encodingOf(bytes)).decode(bytes))
  } catch (cause) {
    throw new Error(`config.json is not JSON: ${String(cause)}`, { cause })
  }
  const settings = new Map<string, string>()
  for (const [name, value] of Object.entries(config ?? {})) {
    const key = KEYS.find((known) => known.toLowerCase() === name.trim().toLowerCase())
    if (!key || typeof value !== 'string') {
      throw new Error(`config.json has "${name}", and takes only the texts "url" and "programId"`)
    }
    settings.set(key, value.trim())
  }
  const url = settings.get('url')
  if (!url) throw new Error('config.json has no "url" of a Solana RPC')
  return { url, programId: settings.get('programId') }
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return 'utf-16le'
  return first === 0xfe || first === 0 ? 'utf-16be' : 'utf-8'
}

export async function loadConfig(): Promise<Settings> {
  const response = await fetch('./config.json', { cache: 'no-store' })
  if (!response.ok) {
    throw new Error(
      'this site names no cluster; put a config.json such as {"url": "https://…"} beside its index.html',
    )
  }
  return parseConfig(new Uint8Array(await response.arrayBuffer()))
}
