import type { ReactNode } from 'react'

export function Notice(props: {
  tone: 'good' | 'note' | 'bad'
  title: string
  children?: ReactNode
}): ReactNode {
  return (
    <div className={`notice ${props.tone}`} role={props.tone === 'bad' ? 'alert' : 'status'}>
      <strong>{props.title}</strong>
      {props.children}
    </div>
  )
}
