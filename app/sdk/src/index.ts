/**
 * Storage paid for on Solana, where the payment is locked to the content.
 *
 * {@link Holdfast} talks to a cluster and its nodes. The functions beside it need no chain.
 * `@holdfast/sdk/program` has the program's instructions and accounts, and `@holdfast/sdk/node`
 * reads files from a disk.
 */

export { depositAddress } from './chain/accounts.js'
export type { Cluster } from './chain/cluster.js'
export type { Input, InputEntry } from './content/input.js'
export { checkCid, computeCid, computePieceCid, createPayload } from './content/payload.js'
export type { HashOptions, HashProgress, Match, Payload, Profile } from './content/payload.js'
export type { Cancellation } from './deposits/cancel.js'
export type { Deposit } from './deposits/deposit.js'
export type { PutOptions, PutProgress, Stored } from './deposits/put.js'
export type { Provider, Quote, Quotes, TermOptions } from './deposits/quote.js'
export type { Renewal, RenewOptions } from './deposits/renew.js'
export type { Expected, Unpaid, Verdict } from './deposits/verify.js'
export { get } from './endpoint/get.js'
export type { Entry, GetOptions } from './endpoint/get.js'
export { signUploadToken } from './endpoint/token.js'
export { HoldfastError } from './error.js'
export type { ErrorCode, Funds } from './error.js'
export { Holdfast } from './holdfast.js'
export type { Settings } from './holdfast.js'
export { formatSol } from './money/lamports.js'
