import { type ChangeEvent, type DragEvent, type ReactNode, useRef, useState } from 'react'

import { sentence } from '../format.ts'
import { Notice } from '../parts/Notice.tsx'
import { useAction } from '../tasks.ts'
import { fromDrop, fromPicker, type Selection } from './selection.ts'

export function DropZone(props: {
  title: ReactNode
  hint: string
  onChoose: (selection: Selection) => void
}): ReactNode {
  const [isOver, setOver] = useState(false)
  const files = useRef<HTMLInputElement>(null)
  const folder = useRef<HTMLInputElement>(null)
  const listing = useAction()

  const take = (chosen: Promise<Selection>): void => {
    listing.run(async () => {
      const selection = await chosen
      if (selection.entries.length === 0) throw new Error('there are no files in that')
      props.onChoose(selection)
    })
  }
  const onDrop = (event: DragEvent): void => {
    setOver(false)
    take(fromDrop(event.dataTransfer))
  }
  const onPick = ({ target }: ChangeEvent<HTMLInputElement>): void => {
    take(Promise.resolve(fromPicker(target.files ?? [])))
    // Otherwise picking the same files again would go unnoticed.
    target.value = ''
  }
  return (
    <>
      <div
        className={`drop ${isOver ? 'over' : ''}`}
        onDragOver={() => {
          setOver(true)
        }}
        onDragLeave={() => {
          setOver(false)
        }}
        onDrop={onDrop}
      >
        <p className="drop-title">{listing.isBusy ? 'Listing the files…' : props.title}</p>
        <p className="quiet">{props.hint}</p>
        <div className="actions">
          <button type="button" onClick={() => files.current?.click()}>
            Choose files
          </button>
          <button type="button" onClick={() => folder.current?.click()}>
            Choose a folder
          </button>
        </div>
        <input ref={files} type="file" multiple hidden onChange={onPick} />
        <input ref={folder} type="file" hidden onChange={onPick} {...{ webkitdirectory: '' }} />
      </div>
      {listing.error !== undefined && (
        <Notice tone="bad" title="These files cannot be used">
          <p>{sentence(listing.error)}</p>
        </Notice>
      )}
    </>
  )
}
