const UNITS = ['KiB', 'MiB', 'GiB', 'TiB']

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return count(bytes, 'byte')
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length)
  return `${(bytes / 1024 ** power).toFixed(1)} ${UNITS[power - 1] ?? ''}`
}

export function count(number: number, noun: string): string {
  return `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`
}

export function formatDate(unixSeconds: number): string {
  return new Date(unixSeconds * 1000).toLocaleString(undefined, {
    dateStyle: 'medium',
    timeStyle: 'short',
  })
}

export function formatDuration(seconds: number): string {
  if (seconds >= 47.5 * 3600) return count(Math.round(seconds / 86_400), 'day')
  if (seconds >= 3600) return count(Math.round(seconds / 3600), 'hour')
  return count(Math.ceil(seconds / 60), 'minute')
}

export function shorten(text: string, kept = 4): string {
  return text.length <= 2 * kept + 1 ? text : `${text.slice(0, kept)}…${text.slice(-kept)}`
}

/** A message of the SDK as a sentence. */
export function sentence(error: unknown): string {
  const text = error instanceof Error ? error.message : String(error)
  const first = /^https?:/.test(text) ? text.charAt(0) : text.charAt(0).toUpperCase()
  return first + text.slice(1) + (/[.!?]$/.test(text) ? '' : '.')
}

/** A whole number of days as typed, or `null`. */
export function parseDays(text: string): number | null {
  const days = /^\d{1,5}$/.test(text.trim()) ? Number(text) : 0
  return days >= 1 && days <= 36_500 ? days : null
}

/** A gateway link, unless the provider's endpoint is not a plain web address. */
export function gatewayLink(endpoint: string, cid: string, path = ''): string | null {
  if (!/^https?:\/\//.test(endpoint) || !URL.canParse(endpoint)) return null
  const below =
    path &&
    `/${path
      .split('/')
      .map((name) => encodeURIComponent(name.toWellFormed()))
      .join('/')}`
  return new URL(`${endpoint.replace(/\/+$/, '')}/ipfs/${cid}${below}`).href
}
