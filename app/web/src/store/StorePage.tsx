import type { Deposit } from '@holdfast/sdk'
import { type ReactNode, useState } from 'react'

import { CancelDialog } from '../deposits/CancelDialog.tsx'
import { DropZone } from '../files/DropZone.tsx'
import type { Selection } from '../files/selection.ts'
import { shorten } from '../format.ts'
import { Notice } from '../parts/Notice.tsx'
import type { Session } from '../session.ts'
import { Draft } from './Draft.tsx'
import { DEFAULT_LAYOUT, noteOf } from './notes.ts'

export function StorePage({ session }: { session: Session }): ReactNode {
  const [selection, setSelection] = useState<Selection | null>(null)
  const [resuming, setResuming] = useState<Deposit | null>(null)
  const [refunding, setRefunding] = useState<Deposit | null>(null)
  const unfinished =
    session.holdings.value?.deposits.filter(({ state }) => state === 'pending') ?? []
  const wanted = unfinished.find(({ address }) => address === resuming?.address)
  const nameOf = (deposit: Deposit): ReactNode => (
    <bdi>{noteOf(deposit)?.name ?? shorten(deposit.cid, 10)}</bdi>
  )

  return (
    <>
      <h1>Store files</h1>
      <p className="lead">
        Your browser computes the CID, and your payment is locked to it. The provider is paid only
        for periods in which it proves that it has your files.
      </p>
      {selection ? (
        <Draft
          session={session}
          selection={selection}
          firstLayout={(wanted && noteOf(wanted)?.layout) ?? DEFAULT_LAYOUT}
          wantedCid={wanted?.cid}
          onReset={() => {
            setSelection(null)
          }}
        />
      ) : (
        <>
          {unfinished.map((deposit) => (
            <Notice key={deposit.address} tone="note" title="An upload is unfinished">
              <p>
                You have paid to store {nameOf(deposit)}, and the provider does not have all of it
                yet. The money is in your deposit, and the term has not begun.
              </p>
              <div className="actions">
                <button
                  className="primary"
                  aria-pressed={deposit === wanted}
                  onClick={() => {
                    setResuming(deposit)
                  }}
                >
                  Resume
                </button>
                <button
                  onClick={() => {
                    setRefunding(deposit)
                  }}
                >
                  Refund
                </button>
              </div>
            </Notice>
          ))}
          <div aria-live="polite">
            <DropZone
              title={wanted ? <>Drop {nameOf(wanted)} again</> : 'Drop files or a folder'}
              hint={
                wanted
                  ? 'The upload goes on from where it stopped, at no further cost.'
                  : 'No file leaves this page until you have paid.'
              }
              onChoose={setSelection}
            />
          </div>
          <ol className="steps">
            <li>
              <strong>Commit</strong> The CID is computed here, so no server can swap your files.
            </li>
            <li>
              <strong>Pay once</strong> One signature moves the price into your deposit’s own
              account.
            </li>
            <li>
              <strong>Get proofs</strong> Each proven period is paid. Missed ones come back to you.
            </li>
          </ol>
        </>
      )}
      {refunding && (
        <CancelDialog
          session={session}
          deposit={refunding}
          onClose={() => {
            setRefunding(null)
          }}
        />
      )}
    </>
  )
}
