import { type ReactNode, useId } from 'react'

import { formatBytes } from '../format.ts'

/** Without `total` it only shows that something is going on. */
export function Progress({
  label,
  done = 0,
  total,
}: {
  label: string
  done?: number
  total?: number
}): ReactNode {
  const id = useId()
  return (
    <div className="progress">
      <div className="spread">
        <span id={id} role="status">
          {label}
        </span>
        {total ? (
          <span className="quiet">
            {formatBytes(done)} of {formatBytes(total)}
          </span>
        ) : null}
      </div>
      <progress aria-labelledby={id} {...(total ? { value: done, max: total } : {})} />
    </div>
  )
}
