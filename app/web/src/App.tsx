import { type ReactNode, useCallback, useEffect, useState, useSyncExternalStore } from 'react'

import { CheckPage } from './check/CheckPage.tsx'
import { DepositsPage } from './deposits/DepositsPage.tsx'
import { sentence, shorten } from './format.ts'
import { clusterLabel, connectNetwork, type Network } from './network.ts'
import { Notice } from './parts/Notice.tsx'
import type { Session } from './session.ts'
import { StorePage } from './store/StorePage.tsx'
import { useLoaded } from './tasks.ts'
import { useWallet } from './wallet/useWallet.ts'
import { WalletButton, WalletDialog } from './wallet/WalletDialog.tsx'

const PAGES = { store: 'Store', deposits: 'My deposits', check: 'Check and download' }
type Page = keyof typeof PAGES

function watchHash(onChange: () => void): () => void {
  addEventListener('hashchange', onChange)
  return () => {
    removeEventListener('hashchange', onChange)
  }
}

function currentPage(): Page {
  const name = location.hash.slice(1)
  return Object.hasOwn(PAGES, name) ? (name as Page) : 'store'
}

export function App(): ReactNode {
  const page = useSyncExternalStore(watchHash, currentPage)
  const { value: network, error, reload } = useLoaded(isSecureContext ? connectNetwork : null)
  const wallet = useWallet(network)
  const [isChoosing, setChoosing] = useState(false)
  const chooseWallet = (): void => {
    setChoosing(true)
  }

  const address = wallet.signer?.address
  const readHoldings = useCallback(async () => {
    if (!network || !address) return { balance: 0n, deposits: [] }
    const [balance, deposits] = await Promise.all([
      network.holdfast.balance(address),
      network.holdfast.list(address),
    ])
    return { balance, deposits }
  }, [network, address])
  const holdings = useLoaded(readHoldings, network?.isEmbedded ? 3000 : 30_000)
  const { reload: reloadHoldings } = holdings
  useEffect(() => {
    document.title = `${PAGES[page]} · Holdfast`
    if (page === 'deposits') reloadHoldings()
  }, [page, reloadHoldings])

  const session: Session | undefined = network && {
    network,
    signer: wallet.signer,
    holdings,
    chooseWallet,
  }
  return (
    <>
      <header className="masthead">
        <div className="bar">
          <span className="brand">
            <img src="./icon.svg" alt="" width="26" height="26" /> <span>Holdfast</span>
          </span>
          <span
            className={`cluster ${network?.cluster.name ?? 'none'}`}
            role="status"
            aria-label="Cluster"
          >
            {network
              ? clusterLabel(network)
              : error || !isSecureContext
                ? 'No cluster'
                : 'Connecting…'}
          </span>
          {network && (
            <WalletButton
              wallet={wallet}
              balance={holdings.value?.balance}
              onClick={chooseWallet}
            />
          )}
        </div>
        <nav className="bar" aria-label="Pages">
          {Object.entries(PAGES).map(([name, title]) => (
            <a key={name} href={`#${name}`} aria-current={name === page ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
      </header>
      <main>
        {!session && page !== 'check' && <h1 className="visually-hidden">{PAGES[page]}</h1>}
        {!isSecureContext && (
          <Notice tone="bad" title="This page needs HTTPS">
            <p>Browsers offer signing and hashing only on https:// and on localhost.</p>
          </Notice>
        )}
        {error !== undefined && (
          <Notice tone="bad" title="The cluster cannot be reached">
            <p>{sentence(error)}</p>
            <p>Your deposits are safe on the chain. Files can still be checked against a CID.</p>
            <button onClick={reload}>Try again</button>
          </Notice>
        )}
        {/* Pages are hidden, not removed, so that an upload or a download goes on behind another. */}
        <div hidden={page !== 'store'}>{session && <StorePage session={session} />}</div>
        <div hidden={page !== 'deposits'}>
          {session && <DepositsPage key={address} session={session} />}
        </div>
        <div hidden={page !== 'check'}>
          <CheckPage network={network} />
        </div>
      </main>
      {network && <Footer network={network} />}
      {isChoosing && (
        <WalletDialog
          wallet={wallet}
          onClose={() => {
            setChoosing(false)
          }}
        />
      )}
    </>
  )
}

function Footer({ network: { cluster, holdfast, isEmbedded } }: { network: Network }): ReactNode {
  const { upgradeAuthority, rpc } = cluster
  return (
    <footer>
      <p>
        Program <code title={holdfast.programId}>{shorten(holdfast.programId, 8)}</code>, read
        through <code>{rpc}</code>.{' '}
        {upgradeAuthority ? (
          <>
            Its upgrade authority, <code title={upgradeAuthority}>{shorten(upgradeAuthority)}</code>
            , could change the rules of escrow.
          </>
        ) : (
          'Nobody can replace it.'
        )}
        {isEmbedded && ' This chain is gone when it stops.'}
      </p>
    </footer>
  )
}
