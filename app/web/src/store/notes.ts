/** What this browser knows of a CID that the chain does not. */

import type { Profile } from '@holdfast/sdk'
import {
  type Address,
  createKeyPairSignerFromPrivateKeyBytes,
  type KeyPairSigner,
} from '@solana/kit'

import { recall, remember, rememberedSeed } from '../storage.ts'

export interface Layout {
  profile: Profile
  wrap: boolean
  hidden: boolean
}

export const DEFAULT_LAYOUT: Layout = { profile: 'unixfs-v1-2025', wrap: false, hidden: false }

/** The name of the files, and the options that gave them their CID. */
export interface Note {
  name: string
  layout: Layout
}

export function noteOf(cid: string): Note | null {
  return recall(`note:${cid}`) as Note | null
}

export function saveNote(cid: string, note: Note): void {
  remember(`note:${cid}`, note)
}

/** It outlives a reload, so that resuming needs no prompt. It can upload, and never move money. */
export function uploaderKey(user: Address, cid: string): Promise<KeyPairSigner> {
  return createKeyPairSignerFromPrivateKeyBytes(rememberedSeed(`uploader:${user}:${cid}`))
}

export function forgetUploaderKey(user: Address, cid: string): void {
  remember(`uploader:${user}:${cid}`, null)
}
