import { checkCid, type HashProgress, type Match } from '@holdfast/sdk'
import { type ReactNode, useEffect, useState } from 'react'

import type { Selection } from '../files/selection.ts'
import { count, sentence } from '../format.ts'
import { Notice } from '../parts/Notice.tsx'
import { Progress } from '../parts/Progress.tsx'

interface Checking {
  progress?: HashProgress
  match?: Match | null
  error?: unknown
}

export function Verdict({ cid, selection }: { cid: string; selection: Selection }): ReactNode {
  const [state, setState] = useState<Checking & { cid?: string; selection?: Selection }>({})
  useEffect(() => {
    if (!cid) return
    const stop = new AbortController()
    const update = (next: Checking): void => {
      if (!stop.signal.aborted) setState({ ...next, cid, selection })
    }
    const onProgress = (progress: HashProgress): void => {
      update({ progress })
    }
    checkCid(cid, selection.entries, { signal: stop.signal, onProgress }).then(
      (match) => {
        update({ match })
      },
      (error: unknown) => {
        update({ error })
      },
    )
    return () => {
      stop.abort()
    }
  }, [cid, selection])

  const { progress, match, error }: Checking =
    state.cid === cid && state.selection === selection ? state : {}
  const name = <bdi>{selection.name}</bdi>
  if (!cid)
    return (
      <Notice tone="note" title="Now enter the CID">
        <p>{name} is ready to be checked against it.</p>
      </Notice>
    )
  if (error !== undefined)
    return (
      <Notice tone="bad" title="This cannot be checked">
        <p>{sentence(error)}</p>
      </Notice>
    )
  if (match === undefined) return <Progress label="Hashing" {...progress} />
  if (match === null) {
    return (
      <Notice tone="bad" title="It does not match">
        <p>
          {name} does not have this CID under any of the three common profiles. The bytes or the
          names differ, or the CID was made with unusual chunking.
        </p>
      </Notice>
    )
  }
  return (
    <Notice tone="good" title="It matches">
      <p>
        {name} has this CID, {describe(match)}.
      </p>
    </Notice>
  )
}

function describe(match: Match): string {
  if (match.as !== 'unixfs') return `as one ${match.as}`
  const leftOut =
    match.dotNamesLeftOut > 0
      ? `, with ${count(match.dotNamesLeftOut, 'hidden name')} left out and so not checked`
      : ''
  return `under the profile ${match.profile}${match.wrap ? ', wrapped in a folder' : ''}${leftOut}`
}
