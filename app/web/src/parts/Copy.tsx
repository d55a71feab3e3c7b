import { type ReactNode, useEffect, useState } from 'react'

export function CopyButton({
  text,
  label = 'Copy',
  what,
}: {
  text: string
  label?: string
  what: string
}): ReactNode {
  const [outcome, setOutcome] = useState<string | null>(null)
  useEffect(() => {
    if (!outcome) return
    const timer = setTimeout(setOutcome, 2000, null)
    return () => {
      clearTimeout(timer)
    }
  }, [outcome])
  const copy = (): void => {
    navigator.clipboard.writeText(text).then(
      () => {
        setOutcome('Copied')
      },
      () => {
        setOutcome('Not copied')
      },
    )
  }
  return (
    <button type="button" className="small" onClick={copy} aria-live="polite">
      {outcome ?? label}
      <span className="visually-hidden"> {what}</span>
    </button>
  )
}

export function Copyable({ text, what }: { text: string; what: string }): ReactNode {
  return (
    <span className="copyable">
      <code>{text}</code>
      <CopyButton text={text} what={what} />
    </span>
  )
}
