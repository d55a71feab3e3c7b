// A backend that takes a file only from someone who has paid for exactly that file.
//
//   PUT /DEPOSIT_ADDRESS, with the file as the body and `signUploadToken`'s text as Authorization
//
// The deposit may be pending, which its user can close for a full refund. To be paid, accept it.
//
// Settings: HOLDFAST_URL, HOLDFAST_PROVIDER (the account that must be paid), and PORT.
import { writeFile } from 'node:fs/promises'
import { createServer, type IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'
import { buffer } from 'node:stream/consumers'

import { computeCid, Holdfast } from '@holdfast/sdk'
import { address } from '@solana/kit'

const MAX_BYTES = 32 << 20
const {
  HOLDFAST_URL = '',
  HOLDFAST_PROGRAM_ID,
  HOLDFAST_PROVIDER = '',
  PORT = '8080',
} = process.env
const holdfast = new Holdfast({ url: HOLDFAST_URL, programId: HOLDFAST_PROGRAM_ID })
const provider = address(HOLDFAST_PROVIDER)

async function take(request: IncomingMessage): Promise<[status: number, text: string]> {
  // The chain is asked before a byte of the body is read.
  const { authorization, 'content-length': length } = request.headers
  const verdict = await holdfast.verifyDeposit(request.url?.slice(1) ?? '', {
    provider,
    authorization,
  })
  if (!verdict.paid) return [verdict.reason === 'bad_signature' ? 401 : 402, verdict.message]
  const { cid, size } = verdict.deposit
  if (!(Number(length) <= Math.min(size, MAX_BYTES)))
    return [413, 'the file is too large, or has no length']

  const file = await buffer(request)
  if ((await computeCid(file)) !== cid) return [422, `the deposit is for ${cid}, not for this file`]
  await writeFile(cid, file)
  return [201, cid]
}

const server = createServer((request, response) => {
  take(request).then(
    ([status, text]) => response.writeHead(status, { 'content-type': 'text/plain' }).end(text),
    () => response.writeHead(503).end('the deposit could not be checked; try again'),
  )
})
server.listen(Number(PORT), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
})
