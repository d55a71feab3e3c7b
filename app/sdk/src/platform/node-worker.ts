import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { parentPort } from 'node:worker_threads'

import { serveHasher } from '../content/hasher.js'
import { endpointOf } from './node-endpoint.js'

if (!parentPort) throw new Error('this module runs only as a worker')

serveHasher(endpointOf(parentPort), (content, offset, buffer) => {
  if (content instanceof Blob) throw new Error('a Blob is read before it is sent here')
  const file = openSync(content.location, 'r')
  try {
    const count = readSync(file, buffer, 0, buffer.length, offset)
    const { size, mtimeMs } = fstatSync(file)
    if (count < buffer.length || size !== content.size || mtimeMs !== content.modified) {
      throw new Error('it has changed')
    }
  } finally {
    closeSync(file)
  }
})
