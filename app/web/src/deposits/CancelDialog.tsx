import { type Cancellation, type Deposit, formatSol } from '@holdfast/sdk'
import { type ReactNode, useState } from 'react'

import { formatDate } from '../format.ts'
import { Dialog } from '../parts/Dialog.tsx'
import { Failure } from '../parts/Failure.tsx'
import { Notice } from '../parts/Notice.tsx'
import { Progress } from '../parts/Progress.tsx'
import type { Session } from '../session.ts'
import { forgetDeposit } from '../store/notes.ts'
import { useAction } from '../tasks.ts'

export function CancelDialog(props: {
  session: Session
  deposit: Deposit
  onClose: () => void
}): ReactNode {
  const {
    session: {
      network: { holdfast },
      signer,
      holdings,
    },
    deposit,
    onClose,
  } = props
  const [done, setDone] = useState<Cancellation | null>(null)
  const { isBusy, error, run } = useAction()
  const planned = holdfast.quoteCancellation(deposit)

  const cancel = (): void => {
    if (!signer) return
    run(async () => {
      const cancellation = await holdfast.cancel(deposit, { signer }).finally(holdings.reload)
      if (cancellation.closed) forgetDeposit(deposit)
      setDone(cancellation)
    })
  }
  return (
    <Dialog
      title={planned.closed ? 'Close the deposit' : 'Cancel the deposit'}
      isBusy={isBusy}
      onClose={onClose}
    >
      {done ? (
        <>
          <Notice tone="good" title={`${formatSol(done.refund)} is back in your wallet`}>
            <p>
              {done.expiresAt === null
                ? 'The deposit is closed.'
                : `The term ends on ${formatDate(done.expiresAt)}. Close the deposit a day after that to get its rent back.`}
            </p>
          </Notice>
          <div className="actions">
            <button autoFocus onClick={onClose}>
              Done
            </button>
          </div>
        </>
      ) : isBusy ? (
        <Progress label="Approve the refund in your wallet, then wait for the chain" />
      ) : (
        <>
          <p>
            {planned.expiresAt === null
              ? 'Everything in it returns to your wallet, with the rent. The provider need not keep the files.'
              : `The term will end with the running period, on ${formatDate(planned.expiresAt)}, and the provider may then delete the files. Later periods and missed ones are refunded now.`}
          </p>
          <dl className="bill">
            <div className="total">
              <dt>Refund</dt>
              <dd>{formatSol(planned.refund)}</dd>
            </div>
          </dl>
          {error !== undefined && (
            <Failure error={error} untouched="Nothing has moved. It is still in your deposit." />
          )}
          <div className="actions">
            <button onClick={onClose}>Keep it</button>
            <button className="primary" onClick={cancel}>
              {planned.closed ? 'Close and refund' : 'Cancel and refund'}
            </button>
          </div>
        </>
      )}
    </Dialog>
  )
}
