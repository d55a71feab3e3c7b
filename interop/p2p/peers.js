// Helia and js-libp2p peers that know nothing but 127.0.0.1: no bootstrap list, mDNS, UPnP, relay,
// delegated router or gateway is configured, and a dial to any other address is refused.

import { createReadStream } from "node:fs";
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";

import { withBitswap } from "@helia/bitswap";
import { withLibp2pLight } from "@helia/libp2p";
import { unixfs } from "@helia/unixfs";
import { identify } from "@libp2p/identify";
import { kadDHT, passthroughMapper } from "@libp2p/kad-dht";
import { noise } from "@libp2p/noise";
import { ping } from "@libp2p/ping";
import { tcp } from "@libp2p/tcp";
import { yamux } from "@libp2p/yamux";
import { createHeliaLight } from "helia";
import { createLibp2p } from "libp2p";

/**
 * @param {boolean} listens
 * @param {import("@libp2p/interface").ServiceMap} services
 * @returns {import("libp2p").Libp2pOptions}
 */
function loopbackOnly(listens, services) {
  return {
    addresses: { listen: listens ? ["/ip4/127.0.0.1/tcp/0"] : [] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionGater: {
      denyDialMultiaddr: (address) => !address.toString().startsWith("/ip4/127.0.0.1/"),
    },
    services: { identify: identify(), ...services },
  };
}

/**
 * A Helia node with Bitswap and an in-memory block store.
 * @returns {Promise<import("@helia/libp2p").HeliaWithLibp2p>}
 */
export async function startHelia() {
  const helia = withBitswap(withLibp2pLight(createHeliaLight(), loopbackOnly(true, {})));
  await helia.start();
  return helia;
}

/**
 * A js-libp2p peer of the IPFS DHT.
 * @param {"client" | "server"} mode
 * @returns {Promise<import("libp2p").Libp2p>}
 */
export function startDhtPeer(mode) {
  // By default the DHT forgets every address that is not public.
  const dht = kadDHT({ clientMode: mode === "client", peerInfoMapper: passthroughMapper });
  return createLibp2p(loopbackOnly(mode === "server", { ping: ping(), dht }));
}

/**
 * Imports the files under `folder`, and gives the CID of the folder.
 * @param {import("helia").Helia} helia
 * @param {string} folder
 * @param {import("@helia/unixfs").AddOptions} [options]
 * @returns {Promise<import("multiformats").CID>}
 */
export async function importFolder(helia, folder, options) {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const paths = entries.filter((entry) => entry.isFile()).map((e) => join(e.parentPath, e.name));
  function* files() {
    for (const path of paths)
      yield { path: relative(folder, path), content: createReadStream(path) };
  }
  let last;
  for await (last of unixfs(helia).addAll(files(), { ...options, wrapWithDirectory: true }));
  return last.cid;
}

/**
 * Fetches a file or a folder, and writes it as `path`.
 * @param {import("helia").Helia} helia
 * @param {import("multiformats").CID} cid
 * @param {string} path
 * @returns {Promise<void>}
 */
export async function save(helia, cid, path) {
  const fs = unixfs(helia);
  if ((await fs.stat(cid)).type !== "directory") {
    await mkdir(dirname(path), { recursive: true });
    return writeFile(path, fs.cat(cid));
  }
  const entries = await Array.fromAsync(fs.ls(cid));
  await Promise.all(entries.map((entry) => save(helia, entry.cid, join(path, entry.name))));
}
