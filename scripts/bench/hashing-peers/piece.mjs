// Prints the v2 piece CID that the wasm hasher gives a file.
import { Buffer } from 'node:buffer'
import console from 'node:console'
import process from 'node:process'
import { createReadStream } from 'node:fs'
import { create } from 'fr32-sha2-256-trunc254-padded-binary-tree-multihash'

const hasher = create()
for await (const chunk of createReadStream(process.argv[2], { highWaterMark: 1 << 20 })) {
  hasher.write(chunk)
}
const multihash = new Uint8Array(hasher.multihashByteLength())
hasher.digestInto(multihash, 0, true)
// Base 16, CIDv1, the raw codec.
console.log(`f0155${Buffer.from(multihash).toString('hex')}`)
