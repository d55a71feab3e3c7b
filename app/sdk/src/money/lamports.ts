const LAMPORTS_PER_SOL = 1_000_000_000n

/** An amount as exact text, such as `0.00305 SOL`. */
export function formatSol(lamports: bigint): string {
  if (lamports < 0n) return `-${formatSol(-lamports)}`
  const fraction = String(lamports % LAMPORTS_PER_SOL)
    .padStart(9, '0')
    .replace(/0+$/, '')
  return `${lamports / LAMPORTS_PER_SOL}${fraction && '.'}${fraction} SOL`
}
