// One Helia node for scripts/bench/p2p.py.
//
//   serve FOLDER           imports it in blocks of 1 MiB, prints "ADDRESS CID", and stays
//   fetch ADDRESS CID OUT  prints the seconds from the dial until OUT is written

import { multiaddr } from "@multiformats/multiaddr";
import { CID } from "multiformats/cid";

import { importFolder, save, startHelia } from "./peers.js";

const [command, ...values] = process.argv.slice(2);
const helia = await startHelia();
if (command === "serve") {
  const cid = await importFolder(helia, values[0], { profile: "unixfs-v1-2025" });
  console.log(`${helia.libp2p.getMultiaddrs()[0]} ${cid}`);
} else {
  const [address, cid, out] = values;
  const started = performance.now();
  await helia.libp2p.dial(multiaddr(address));
  await save(helia, CID.parse(cid), out);
  console.log((performance.now() - started) / 1000);
  await helia.stop();
}
