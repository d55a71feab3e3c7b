import type { MessagePort, Transferable, Worker } from 'node:worker_threads'

import type { Endpoint } from 'comlink'

/** Gives a Node port the shape of a browser's. Comlink's own adapter has no types for ES modules. */
export function endpointOf(port: MessagePort | Worker): Endpoint {
  const events = new EventTarget()
  port.on('message', (data: unknown) => events.dispatchEvent(new MessageEvent('message', { data })))
  return {
    postMessage: (message, transfer) => {
      port.postMessage(message, transfer as Transferable[] | undefined)
    },
    addEventListener: events.addEventListener.bind(events),
    removeEventListener: events.removeEventListener.bind(events),
  }
}
