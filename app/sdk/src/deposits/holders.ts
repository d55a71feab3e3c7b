import { cidHash, DEPOSIT, DEPOSIT_OFFSETS, search } from '../chain/accounts.js'
import type { Connection } from '../chain/connection.js'
import { inWasm } from '../content/wasm.js'
import { HoldfastError } from '../error.js'
import { DepositState } from '../generated/program/index.js'
import { readProvider } from './quote.js'

const MAX_PROVIDERS = 16

/** The nodes of the providers that have accepted a deposit for the root of `path`, oldest first. */
export async function findHolders(chain: Connection, path: string): Promise<string[]> {
  const [cid = ''] = await inWasm((content) => content.parsePath(path))
  const found = await search(chain, DEPOSIT, [DEPOSIT_OFFSETS.cidHash, await cidHash(cid)])
  const providers = found
    .map(({ account }) => account)
    .filter(({ state }) => state === DepositState.Active)
    .sort((a, b) => Number(a.startedAt - b.startedAt))
    .map(({ provider }) => provider)
  if (providers.length === 0) {
    const hint = 'deposits name only roots, so ask for ROOT/path, or name a node or a gateway'
    throw new HoldfastError('not_found', `no active deposit on this cluster names ${cid}; ${hint}`)
  }
  const distinct = [...new Set(providers)].slice(0, MAX_PROVIDERS)
  return Promise.all(
    distinct.map(async (provider) => (await readProvider(chain, provider)).endpoint),
  )
}
