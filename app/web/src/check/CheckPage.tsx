import { get } from '@holdfast/sdk'
import { type ReactNode, type SubmitEvent, useState } from 'react'

import { DropZone } from '../files/DropZone.tsx'
import type { Selection } from '../files/selection.ts'
import { useDownload } from '../files/useDownload.tsx'
import type { Network } from '../network.ts'
import { Verdict } from './Verdict.tsx'

/** The last name of a path or URL, or its CID. */
function fileNameOf(path: string): string {
  const isUrl = path.includes('://')
  const name =
    (isUrl ? path.replace(/[?#].*/, '') : path).split('/').findLast(Boolean) ?? 'download'
  try {
    return isUrl ? decodeURIComponent(name) : name
  } catch {
    return name
  }
}

export function CheckPage({ network }: { network: Network | undefined }): ReactNode {
  const [text, setText] = useState('')
  const [source, setSource] = useState('')
  const [selection, setSelection] = useState<Selection | null>(null)
  const download = useDownload()
  const path = text.trim()

  const onDownload = (event: SubmitEvent): void => {
    event.preventDefault()
    const from = source.trim() ? [source.trim()] : undefined
    download.start(fileNameOf(path), (signal) =>
      network
        ? network.holdfast.get(path, { from, signal })
        : get(path, { from: from ?? [], signal }),
    )
  }
  return (
    <>
      <h1>Check and download</h1>
      <p className="lead">
        A CID names exactly one content, so you need trust no server, and no wallet.
      </p>
      <label className="field">
        CID
        <input
          className="mono"
          form="download"
          required
          value={text}
          placeholder="bafy…, Qm…, or a gateway link"
          spellCheck={false}
          autoCapitalize="none"
          autoComplete="off"
          onChange={({ target }) => {
            setText(target.value)
          }}
        />
      </label>
      <section className="card">
        <h2>Check files that you have</h2>
        <DropZone
          title="Drop files or a folder to check"
          hint="They are hashed here, and sent nowhere."
          onChoose={setSelection}
        />
        {selection && <Verdict cid={path} selection={selection} />}
      </section>
      <form id="download" className="card" onSubmit={onDownload}>
        <h2>Download with verification</h2>
        <p className="quiet">Add /a/path to the CID for one file. A folder is saved as a ZIP.</p>
        <label className="field">
          Node or gateway (optional)
          <input
            type="url"
            value={source}
            placeholder="Found on the chain if left empty"
            onChange={({ target }) => {
              setSource(target.value)
            }}
          />
        </label>
        <div className="actions">
          <button className="primary" disabled={download.isBusy}>
            Download
          </button>
        </div>
        {download.view}
      </form>
    </>
  )
}
