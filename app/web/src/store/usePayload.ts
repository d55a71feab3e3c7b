import { createPayload, type HashProgress, type Payload } from '@holdfast/sdk'
import { useEffect, useState } from 'react'

import type { Selection } from '../files/selection.ts'
import type { Layout } from './notes.ts'

export interface Hashing {
  progress?: HashProgress
  payload?: Payload
  error?: unknown
}

/** Hashes in a worker, again whenever the layout changes. */
export function usePayload({ entries }: Selection, layout: Layout): Hashing {
  const [state, setState] = useState<Hashing & { layout?: Layout }>({})
  useEffect(() => {
    const stop = new AbortController()
    const update = (next: Hashing): void => {
      if (!stop.signal.aborted) setState({ ...next, layout })
    }
    const onProgress = (progress: HashProgress): void => {
      update({ progress })
    }
    const hashed = createPayload(entries, { ...layout, signal: stop.signal, onProgress })
    hashed.then(
      (payload) => {
        update({ payload })
      },
      (error: unknown) => {
        update({ error })
      },
    )
    return () => {
      stop.abort()
      hashed.then(
        (payload) => {
          payload.close()
        },
        () => undefined,
      )
    }
  }, [entries, layout])
  return state.layout === layout ? state : {}
}
