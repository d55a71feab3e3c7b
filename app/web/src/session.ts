import type { Deposit } from '@holdfast/sdk'
import type { TransactionSigner } from '@solana/kit'

import type { Network } from './network.ts'
import type { Loaded } from './tasks.ts'

/** What every page knows about the cluster and the wallet. */
export interface Session {
  network: Network
  /** `null` until a wallet is connected. */
  signer: TransactionSigner | null
  holdings: Loaded<{ balance: bigint; deposits: Deposit[] }>
  chooseWallet: () => void
}
