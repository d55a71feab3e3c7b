import { type Entry, HoldfastError } from '@holdfast/sdk'
import { type ReactNode, useRef, useState } from 'react'

import { count, formatBytes, sentence } from '../format.ts'
import { Notice } from '../parts/Notice.tsx'
import { Progress } from '../parts/Progress.tsx'
import { useAction } from '../tasks.ts'
import { download, type Downloaded } from './download.ts'

export interface Download {
  isBusy: boolean
  start: (name: string, open: (signal: AbortSignal) => AsyncGenerator<Entry, void>) => void
  /** Its progress or its outcome. */
  view: ReactNode
}

export function useDownload(): Download {
  const { isBusy, error, run } = useAction()
  const [progress, setProgress] = useState<{ done: number; total?: number }>({ done: 0 })
  const [saved, setSaved] = useState<Downloaded | null>(null)
  const stop = useRef<AbortController>(null)

  const start: Download['start'] = (name, open) => {
    const { signal } = (stop.current = new AbortController())
    setSaved(null)
    setProgress({ done: 0 })
    run(async () => {
      setSaved(
        await download(open(signal), name, (done, total) => {
          setProgress({ done, total })
        }),
      )
    })
  }
  const code = error instanceof HoldfastError ? error.code : undefined
  const view = (
    <>
      {isBusy && (
        <>
          <Progress label="Downloading and verifying" {...progress} />
          <div className="actions">
            <button type="button" onClick={() => stop.current?.abort()}>
              Stop
            </button>
            {progress.total === undefined && (
              <span className="quiet">{formatBytes(progress.done)} so far</span>
            )}
          </div>
        </>
      )}
      {saved && (
        <Notice tone="good" title="Every byte matched the CID">
          <p>
            Saved as <bdi>{saved.name}</bdi>: {count(saved.files, 'file')},{' '}
            {formatBytes(saved.bytes)}.
            {saved.symlinksLeftOut > 0 &&
              ` Left out of the ZIP: ${count(saved.symlinksLeftOut, 'symbolic link')}.`}
          </p>
        </Notice>
      )}
      {error !== undefined && code !== 'aborted' && (
        <Notice
          tone="bad"
          title={code === 'mismatch' ? 'The bytes do not match the CID' : 'The download failed'}
        >
          <p>{sentence(error)}</p>
          <p>
            Nothing was saved, and downloading costs nothing. Check the CID, or try another node or
            gateway.
          </p>
        </Notice>
      )}
    </>
  )
  return { isBusy, start, view }
}
