import type { Deposit } from '@holdfast/sdk'
import { type ReactNode, useState } from 'react'

import { sentence } from '../format.ts'
import { Notice } from '../parts/Notice.tsx'
import { Progress } from '../parts/Progress.tsx'
import type { Session } from '../session.ts'
import { CancelDialog } from './CancelDialog.tsx'
import { DepositCard } from './DepositCard.tsx'
import { RenewDialog } from './RenewDialog.tsx'

const DEPOSITS_AT_ONCE = 25

export function DepositsPage({ session }: { session: Session }): ReactNode {
  const { signer, holdings, chooseWallet } = session
  // A dialog keeps the deposit as it was when opened: that is what makes trying again safe.
  const [open, setOpen] = useState<{ dialog: 'renew' | 'cancel'; deposit: Deposit } | null>(null)
  const [shown, setShown] = useState(DEPOSITS_AT_ONCE)
  const deposits = holdings.value?.deposits
  const close = (): void => {
    setOpen(null)
  }
  return (
    <>
      <h1>My deposits</h1>
      <p className="lead">
        Read from the chain. What the provider has not earned is yours to take back.
      </p>
      {holdings.error !== undefined && (
        <Notice tone="bad" title="The deposits cannot be read just now">
          <p>
            {sentence(holdings.error)} They are safe on the chain, and what is shown may be out of
            date.
          </p>
          <button onClick={holdings.reload}>Try again</button>
        </Notice>
      )}
      {!signer ? (
        <div className="card empty">
          <p>Connect a wallet to see its deposits.</p>
          <button className="primary" onClick={chooseWallet}>
            Connect a wallet
          </button>
        </div>
      ) : !deposits ? (
        holdings.error === undefined && <Progress label="Reading the chain" />
      ) : deposits.length === 0 ? (
        <div className="card empty">
          <p>This wallet has no deposits on this cluster.</p>
          <a href="#store">Store files</a>
        </div>
      ) : (
        deposits.slice(0, shown).map((deposit) => (
          <DepositCard
            key={deposit.address}
            network={session.network}
            deposit={deposit}
            onOpen={(dialog) => {
              setOpen({ dialog, deposit })
            }}
          />
        ))
      )}
      {deposits && deposits.length > shown && (
        <button
          onClick={() => {
            setShown(shown * 2)
          }}
        >
          Show more of {deposits.length}
        </button>
      )}
      {open?.dialog === 'renew' && (
        <RenewDialog session={session} deposit={open.deposit} onClose={close} />
      )}
      {open?.dialog === 'cancel' && (
        <CancelDialog session={session} deposit={open.deposit} onClose={close} />
      )}
    </>
  )
}
