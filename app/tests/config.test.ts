import { expect, test } from 'vitest'

import { parseConfig } from '../web/src/config.ts'

const TEXT = '\r\n{ "URL": " http://127.0.0.1:8899 ",\r\n  "programId": "abc" }\r\n'

test('config.json is read however an editor has saved it', () => {
  const wide = (text: string) => Buffer.from(text, 'utf16le')
  const marked = `\ufeff${TEXT}`
  for (const bytes of [
    Buffer.from(TEXT),
    Buffer.from(marked),
    wide(TEXT),
    wide(marked),
    wide(marked).swap16(),
  ]) {
    expect(parseConfig(bytes)).toEqual({ url: 'http://127.0.0.1:8899', programId: 'abc' })
  }
})

test('a mistake in config.json is named, so that no other program is used by accident', () => {
  expect(() => parseConfig(Buffer.from('{ "url": "x", "program_id": "abc" }'))).toThrow(
    '"program_id"',
  )
  expect(() => parseConfig(Buffer.from('{}'))).toThrow('no "url"')
  expect(() => parseConfig(Buffer.from('url = x'))).toThrow('not JSON')
})
