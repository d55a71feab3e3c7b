import { readFileSync } from 'node:fs'
import { join } from 'node:path'

import { describe, expect, test } from 'vitest'

import { breaksBetween } from './breaks.ts'
import { RELEASE } from './release.ts'

/** The declaration file of each entry point of the package in `folder`. */
function entryPoints(folder: string): Map<string, string> {
  const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as {
    exports: Record<string, string>
  }
  const declarations = (file: string) => join(folder, file.replace(/\.js$/, '.d.ts'))
  return new Map(Object.entries(exports).map(([name, file]) => [name, declarations(file)]))
}

describe.for(['sdk', 'umi'])('%s', (folder) => {
  const today = entryPoints(join(import.meta.dirname, '../..', folder))

  test.for([...entryPoints(join(RELEASE, 'app/types', folder))])(
    'code that compiled against the released entry point %s still does',
    ([name, released]) => {
      expect([...today.keys()]).toContain(name)
      expect(breaksBetween(released, today.get(name)!)).toEqual([])
    },
  )
})
