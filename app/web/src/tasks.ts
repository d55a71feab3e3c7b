import { useCallback, useEffect, useState } from 'react'

export interface Loaded<T> {
  /** The last value that this `load` gave. */
  value: T | undefined
  error: unknown
  reload: () => void
}

/** Calls `load` when it changes, on `reload`, and every `refreshMs` while the page is in view. */
export function useLoaded<T>(load: (() => Promise<T>) | null, refreshMs?: number): Loaded<T> {
  const [state, setState] = useState<{ load: unknown; value?: T; error?: unknown }>()
  const [round, setRound] = useState(0)
  useEffect(() => {
    if (!load) return
    let isCurrent = true
    let timer: ReturnType<typeof setTimeout> | undefined
    const run = async (isFirst: boolean): Promise<void> => {
      try {
        if (isFirst || !document.hidden) {
          const value = await load()
          if (isCurrent) setState({ load, value })
        }
      } catch (error) {
        if (isCurrent)
          setState((last) => ({ load, value: last?.load === load ? last.value : undefined, error }))
      }
      if (isCurrent && refreshMs) timer = setTimeout(() => void run(false), refreshMs)
    }
    void run(true)
    return () => {
      isCurrent = false
      clearTimeout(timer)
    }
  }, [load, refreshMs, round])
  const reload = useCallback(() => {
    setRound((last) => last + 1)
  }, [])
  const current = state?.load === load ? state : undefined
  return { value: current?.value, error: current?.error, reload }
}

export interface Action {
  isBusy: boolean
  error: unknown
  run: (work: () => Promise<void>) => void
}

/** Something that the user starts, and that can fail. */
export function useAction(): Action {
  const [state, setState] = useState<{ isBusy: boolean; error: unknown }>({
    isBusy: false,
    error: undefined,
  })
  const run = (work: () => Promise<void>): void => {
    setState({ isBusy: true, error: undefined })
    work().then(
      () => {
        setState({ isBusy: false, error: undefined })
      },
      (error: unknown) => {
        setState({ isBusy: false, error })
      },
    )
  }
  return { ...state, run }
}
