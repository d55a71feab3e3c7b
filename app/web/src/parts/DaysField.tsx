import { type ReactNode, useId } from 'react'

import { parseDays } from '../format.ts'

const PRESETS = { '30': '30 days', '90': '90 days', '365': '1 year' }

export function DaysField(props: {
  legend: string
  value: string
  onChange: (value: string) => void
}): ReactNode {
  const { legend, value, onChange } = props
  const id = useId()
  const isValid = parseDays(value) !== null
  return (
    <fieldset>
      <legend>{legend}</legend>
      <div className="days">
        {Object.entries(PRESETS).map(([days, label]) => (
          <button
            key={days}
            type="button"
            aria-pressed={value === days}
            onClick={() => {
              onChange(days)
            }}
          >
            {label}
          </button>
        ))}
        <label>
          <input
            inputMode="numeric"
            value={value}
            aria-invalid={!isValid}
            aria-describedby={isValid ? undefined : id}
            onChange={(event) => {
              onChange(event.target.value)
            }}
          />{' '}
          days
        </label>
      </div>
      {!isValid && (
        <p id={id} className="invalid">
          Type a whole number of days, from 1 to 36500.
        </p>
      )}
    </fieldset>
  )
}
