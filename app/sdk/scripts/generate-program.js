// Generates src/generated/program from the program's IDL.
import { readdir, readFile, writeFile } from 'node:fs/promises'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'

import { rootNodeFromAnchor } from '@codama/nodes-from-anchor'
import { renderVisitor } from '@codama/renderers-js'
import { createFromRoot, updateProgramsVisitor } from 'codama'

const sdk = join(import.meta.dirname, '..')
const generatedFolder = 'src/generated/program'
const idl = await readFile(join(sdk, '../../programs/holdfast/artifacts/holdfast.json'), 'utf8')

const codama = createFromRoot(rootNodeFromAnchor(JSON.parse(idl)))
codama.update(updateProgramsVisitor({ holdfastProgram: { name: 'holdfast' } }))
await codama.accept(
  renderVisitor(sdk, { generatedFolder, syncPackageJson: false, formatCode: true }),
)

for (const name of await readdir(join(sdk, generatedFolder), { recursive: true })) {
  if (!name.endsWith('.ts')) continue
  const file = join(sdk, generatedFolder, name)
  const source = (await readFile(file, 'utf8'))
    // Codama writes imports for bundlers. Node wants the name of a file.
    .replace(/from ["'](\.[^"']*)["']/g, (_, path) => {
      const isFile = existsSync(join(dirname(file), `${path}.ts`))
      return `from "${path}${isFile ? '.js' : '/index.js'}"`
    })
    // It also drops the program's error messages from production builds, where users read them.
    .replace(/process\.env\[.NODE_ENV.\] !== .production./g, 'true')
    // Its plugin for kit's clients ends a file. That knows only the embedded chain's program.
    .replace(/^export type HoldfastPlugin = .*/ms, '')
  await writeFile(file, source)
}
