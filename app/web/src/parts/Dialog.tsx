import { type ReactNode, useId, useLayoutEffect, useRef } from 'react'

export function Dialog(props: {
  title: string
  isBusy?: boolean
  onClose: () => void
  children: ReactNode
}): ReactNode {
  const { title, isBusy, onClose, children } = props
  const dialog = useRef<HTMLDialogElement>(null)
  const id = useId()
  // Closing it while it is still in the page gives the focus back to what opened it.
  useLayoutEffect(() => {
    const element = dialog.current
    element?.showModal()
    return () => element?.close()
  }, [])
  return (
    <dialog
      ref={dialog}
      aria-labelledby={id}
      onClose={onClose}
      onCancel={(event) => {
        if (isBusy) event.preventDefault()
      }}
    >
      <h2 id={id}>{title}</h2>
      {children}
    </dialog>
  )
}
