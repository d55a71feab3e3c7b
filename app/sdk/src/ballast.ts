const ballast: ArrayBuffer[] = []

/**
 * Has the collector run sooner after `bytes` have been read or sent. Left alone, Chromium lets
 * hundreds of megabytes of used buffers pile up. Bytes that are allocated and never touched count
 * towards its threshold and take no memory.
 */
export function hastenCollection(bytes: number): void {
  ballast.splice(0, 1, new ArrayBuffer(8 * bytes))
}
