import { formatSol } from '@holdfast/sdk'
import type { ReactNode } from 'react'

/** An amount in a column, where decimal points stand under one another. */
export function Amount({ lamports }: { lamports: bigint }): ReactNode {
  const [number = ''] = formatSol(lamports).split(' ')
  const padding = number.includes('.')
    ? '0'.repeat(10 - number.length + number.indexOf('.'))
    : '.000000000'
  return (
    <span className="amount">
      <span data-padding={padding}>{number}</span> SOL
    </span>
  )
}
