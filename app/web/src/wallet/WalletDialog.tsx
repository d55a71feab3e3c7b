import { formatSol } from '@holdfast/sdk'
import type { ReactNode } from 'react'

import { sentence, shorten } from '../format.ts'
import { Copyable } from '../parts/Copy.tsx'
import { Dialog } from '../parts/Dialog.tsx'
import { Notice } from '../parts/Notice.tsx'
import { useAction } from '../tasks.ts'
import type { WalletState } from './useWallet.ts'

export function WalletButton(props: {
  wallet: WalletState
  balance: bigint | undefined
  onClick: () => void
}): ReactNode {
  const {
    wallet: { signer },
    balance,
    onClick,
  } = props
  return (
    <button className="wallet" onClick={onClick}>
      {signer ? (
        <>
          <span className="visually-hidden">Wallet </span>
          <code>{shorten(signer.address)}</code>
          {balance !== undefined && <span className="balance">{formatSol(balance)}</span>}
        </>
      ) : (
        'Connect wallet'
      )}
    </button>
  )
}

export function WalletDialog({
  wallet,
  onClose,
}: {
  wallet: WalletState
  onClose: () => void
}): ReactNode {
  const connecting = useAction()
  if (wallet.connected && wallet.signer) {
    return (
      <Dialog title={wallet.connected.name} onClose={onClose}>
        <Copyable text={wallet.signer.address} what="address" />
        <div className="actions">
          <button
            onClick={() => {
              wallet.disconnect()
              onClose()
            }}
          >
            Disconnect
          </button>
          <button onClick={onClose}>Close</button>
        </div>
      </Dialog>
    )
  }
  return (
    <Dialog title="Connect a wallet" onClose={onClose}>
      <p className="quiet">
        {wallet.available.length > 0
          ? 'Connecting shares your address and moves no money.'
          : 'This browser has no Solana wallet. Install one, or open this page in your wallet’s own browser.'}
      </p>
      <div className="wallets">
        {wallet.available.map((each, index) => (
          <button
            key={index}
            disabled={connecting.isBusy}
            onClick={() => {
              connecting.run(() => wallet.connect(each).then(onClose))
            }}
          >
            <img src={each.icon} alt="" width="24" height="24" /> {each.name}
          </button>
        ))}
      </div>
      {connecting.error !== undefined && (
        <Notice tone="bad" title="The wallet did not connect">
          <p>{sentence(connecting.error)}</p>
        </Notice>
      )}
      <div className="actions">
        <button onClick={onClose}>Close</button>
      </div>
    </Dialog>
  )
}
