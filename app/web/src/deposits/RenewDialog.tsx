import { type Deposit, formatSol, HoldfastError } from '@holdfast/sdk'
import { type ReactNode, useCallback, useState } from 'react'

import { count, formatDate, parseDays } from '../format.ts'
import { DaysField } from '../parts/DaysField.tsx'
import { Dialog } from '../parts/Dialog.tsx'
import { Failure } from '../parts/Failure.tsx'
import { Notice } from '../parts/Notice.tsx'
import { Progress } from '../parts/Progress.tsx'
import type { Session } from '../session.ts'
import { useAction, useLoaded } from '../tasks.ts'

const EARLIER_TRY = 'An earlier try may have paid. Trying again from here cannot pay twice.'

export function RenewDialog(props: {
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
  const [daysText, setDaysText] = useState('30')
  const [renewed, setRenewed] = useState<Deposit | null>(null)
  // Once set, no later failure may say that nothing was paid: the user would renew a second time.
  const [mayHavePaid, setMayHavePaid] = useState(false)
  const { isBusy, error, run } = useAction()
  const days = parseDays(daysText)
  const quote = useLoaded(
    useCallback(
      async () => (days ? holdfast.quoteRenewal(deposit, days) : null),
      [holdfast, deposit, days],
    ),
  )
  const renewal = quote.value
  const failure = mayHavePaid ? (error ?? quote.error) : (quote.error ?? error)

  const renew = (): void => {
    if (!signer || !renewal) return
    run(async () => {
      try {
        setRenewed(
          await holdfast.renew(deposit, { signer, days: renewal.days, maxPrice: renewal.price }),
        )
      } catch (cause) {
        if (cause instanceof HoldfastError && ['unknown', 'held'].includes(cause.funds))
          setMayHavePaid(true)
        throw cause
      } finally {
        holdings.reload()
        quote.reload()
      }
    })
  }
  return (
    <Dialog title="Renew" isBusy={isBusy} onClose={onClose}>
      {renewed ? (
        <>
          <Notice tone="good" title="Renewed">
            <p>The term now ends on {formatDate(renewed.expiresAt ?? 0)}.</p>
          </Notice>
          <div className="actions">
            <button autoFocus onClick={onClose}>
              Done
            </button>
          </div>
        </>
      ) : isBusy ? (
        <Progress label="Approve the payment in your wallet, then wait for the chain" />
      ) : (
        <>
          <DaysField legend="Add" value={daysText} onChange={setDaysText} />
          {renewal && (
            <dl className="bill">
              <div>
                <dt>
                  New end <small>{count(renewal.days, 'day')} more</small>
                </dt>
                <dd>{formatDate(renewal.expiresAt)}</dd>
              </div>
              <div className="total">
                <dt>
                  Price{' '}
                  <small>and a network fee of at most {formatSol(renewal.maxTransactionFee)}</small>
                </dt>
                <dd>{formatSol(renewal.price)}</dd>
              </div>
            </dl>
          )}
          {failure !== undefined && (
            <Failure error={failure} untouched={mayHavePaid ? EARLIER_TRY : undefined} />
          )}
          <div className="actions">
            {renewal && (
              <button className="primary" onClick={renew}>
                Pay {formatSol(renewal.price)}
              </button>
            )}
            <button onClick={onClose}>Not now</button>
          </div>
        </>
      )}
    </Dialog>
  )
}
