/** What this browser knows of a deposit that the chain does not. */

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

interface Owned {
  user: Address
  cid: string
}

const keyOf = (kind: 'note' | 'uploader', { user, cid }: Owned): string => `${kind}:${user}:${cid}`

export function noteOf(deposit: Owned): Note | null {
  const note = recall(keyOf('note', deposit)) as Partial<Note> | null
  if (typeof note?.name !== 'string') return null
  return { name: note.name, layout: { ...DEFAULT_LAYOUT, ...note.layout } }
}

export function saveNote(deposit: Owned, note: Note): void {
  remember(keyOf('note', deposit), note)
}

/** It outlives a reload, so that resuming needs no prompt. It can upload, and never move money. */
export function uploaderKey(deposit: Owned): Promise<KeyPairSigner> {
  return createKeyPairSignerFromPrivateKeyBytes(rememberedSeed(keyOf('uploader', deposit)))
}

export function forgetUploaderKey(deposit: Owned): void {
  remember(keyOf('uploader', deposit), null)
}

/** For a deposit that has closed, or was never made. */
export function forgetDeposit(deposit: Owned): void {
  forgetUploaderKey(deposit)
  remember(keyOf('note', deposit), null)
}
