import { formatSol, type Quote, type Quotes } from '@holdfast/sdk'
import type { ReactNode } from 'react'

import { count, sentence, shorten } from '../format.ts'
import { Amount } from '../parts/Amount.tsx'
import { Notice } from '../parts/Notice.tsx'

export function Offers(props: {
  quotes: Quotes
  chosen: Quote | undefined
  onChoose: (provider: string) => void
}): ReactNode {
  const {
    quotes: { offers, declined },
    chosen,
    onChoose,
  } = props
  return (
    <fieldset>
      <legend>Provider</legend>
      {offers.length === 0 && (
        <Notice tone="note" title="No provider offers this">
          <p>
            {declined.length > 0
              ? 'Their reasons are below. Try another term.'
              : 'None has registered on this cluster.'}
          </p>
        </Notice>
      )}
      <div className="offers">
        {offers.map(({ provider, endpoint, price }) => (
          <label key={provider} className="offer">
            <input
              type="radio"
              name="provider"
              checked={provider === chosen?.provider}
              onChange={() => {
                onChoose(provider)
              }}
            />
            <span>
              <bdi>{endpoint}</bdi>{' '}
              <code className="quiet" title={provider}>
                {shorten(provider)}
              </code>
            </span>
            <Amount lamports={price} />
          </label>
        ))}
      </div>
      {declined.length > 0 && (
        <details open={offers.length === 0}>
          <summary>{count(declined.length, 'provider')} would not take this</summary>
          <ul className="quiet">
            {declined.map(({ provider, endpoint, reason }) => (
              <li key={provider}>
                <bdi>{endpoint}</bdi>: {sentence(reason)}
              </li>
            ))}
          </ul>
        </details>
      )}
    </fieldset>
  )
}

export function Bill({ quote, askedDays }: { quote: Quote; askedDays: number | null }): ReactNode {
  const { days, periodDays, storage, periodFees, rent, price, maxTransactionFee } = quote
  return (
    <dl className="bill">
      <div>
        <dt>
          Storage{' '}
          <small>
            {count(days, 'day')}
            {days !== askedDays && ', rounded up to whole periods'}
          </small>
        </dt>
        <dd>
          <Amount lamports={storage} />
        </dd>
      </div>
      <div>
        <dt>
          Proof fees{' '}
          <small>
            {count(days / periodDays, 'period')} of {count(periodDays, 'day')}
          </small>
        </dt>
        <dd>
          <Amount lamports={periodFees} />
        </dd>
      </div>
      <div>
        <dt>
          Account rent <small>refunded when the deposit closes</small>
        </dt>
        <dd>
          <Amount lamports={rent} />
        </dd>
      </div>
      <div className="total">
        <dt>
          Total <small>and a network fee of at most {formatSol(maxTransactionFee)}</small>
        </dt>
        <dd>
          <Amount lamports={price + rent} />
        </dd>
      </div>
    </dl>
  )
}
