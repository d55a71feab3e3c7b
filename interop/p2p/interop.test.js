// Needs HOLDFAST_BIN, and the variables of a running `holdfast dev`.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { multiaddr } from "@multiformats/multiaddr";
import { CID } from "multiformats/cid";

import { importFolder, save, startDhtPeer, startHelia } from "./peers.js";

const run = promisify(execFile);
const patient = { timeout: 180_000 };
const scratch = await mkdtemp(join(tmpdir(), "holdfast-interop-"));
const site = join(scratch, "site");
// No cluster, config or cache: whatever `get` finds, it finds through the peer that it is given.
const bare = { cwd: scratch, env: { HOME: scratch } };
let root, node;

async function holdfast(args, options = { cwd: scratch }) {
  return (await run(process.env.HOLDFAST_BIN, args, options)).stdout.trim();
}

async function assertSameAsSite(name) {
  await run("diff", ["--recursive", site, join(scratch, name)]);
}

async function firstProvider(peer, cid, signal) {
  for (; ; await sleep(200, undefined, { signal })) {
    for await (const provider of peer.contentRouting.findProviders(CID.parse(cid), { signal })) {
      return provider;
    }
  }
}

before(async () => {
  await mkdir(join(site, "many"), { recursive: true });
  await writeFile(join(site, "large.bin"), randomBytes(5_000_000));
  await writeFile(join(site, "empty"), "");
  for (let n = 0; n < 200; n++) await writeFile(join(site, "many", `é ${n}.txt`), `file ${n}`);
  root = JSON.parse(await holdfast(["put", site, "--days", "1", "--yes", "--json"])).cid;
  const info = await (await fetch(`${process.env.HOLDFAST_NODE_URL}/v1/info`)).json();
  node = { id: info.peer_id, address: info.p2p_addresses.find((text) => text.includes("/tcp/")) };
});

after(() => rm(scratch, { recursive: true }));

for (const profile of ["unixfs-v1-2025", "unixfs-v0-2015"]) {
  test(`Helia fetches a ${profile} folder from our node by Bitswap`, patient, async (t) => {
    const put = ["put", site, "--profile", profile, "--days", "1", "--yes", "--json"];
    const cid = profile.includes("v1") ? root : JSON.parse(await holdfast(put)).cid;
    const helia = await startHelia();
    t.after(() => helia.stop());
    await helia.libp2p.dial(multiaddr(node.address));
    await save(helia, CID.parse(cid), join(scratch, `helia-${profile}`));
    await assertSameAsSite(`helia-${profile}`);
  });

  test(`holdfast get fetches a ${profile} folder from Helia`, patient, async (t) => {
    const helia = await startHelia();
    t.after(() => helia.stop());
    const cid = await importFolder(helia, site, { profile });
    const from = helia.libp2p.getMultiaddrs()[0].toString();
    await holdfast(["get", `${cid}`, "--from", from, "--no-cache", "-o", `ours-${profile}`], bare);
    await assertSameAsSite(`ours-${profile}`);
  });
}

test(
  "a js-libp2p DHT client finds our node's records for a root and a file",
  patient,
  async (t) => {
    const client = await startDhtPeer("client");
    t.after(() => client.stop());
    await client.dial(multiaddr(node.address));
    for (const cid of [root, await holdfast(["hash", join(site, "large.bin")])]) {
      const provider = await firstProvider(client, cid, t.signal);
      assert.equal(provider.id.toString(), node.id);
      assert.ok(provider.multiaddrs.some((address) => node.address.startsWith(address.toString())));
    }
  },
);

test("a js-libp2p DHT server keeps our records and returns them to us", patient, async (t) => {
  const server = await startDhtPeer("server");
  t.after(() => server.stop());
  const bootstrap = ["--bootstrap", server.getMultiaddrs()[0].toString()];
  const command = ["sync", "run", "--set", "interop", "--keepalive", "86400", ...bootstrap];
  const peer = spawn(process.env.HOLDFAST_BIN, command, bare);
  t.after(() => peer.kill());
  await once(peer.stdout, "data");
  const names = Array.from({ length: 100 }, (_, n) => join(site, "many", `é ${n}.txt`));
  const cids = (await holdfast(["sync", "add", "--codec", "raw", ...names], bare)).split("\n");

  // The announcement goes out only once the server has returned a record for every document.
  const status = async () => JSON.parse(await holdfast(["sync", "status", "--json"], bare));
  while (!(await status()).counters.sent.new) await sleep(200, undefined, { signal: t.signal });
  assert.equal(await holdfast(["get", cids[42], ...bootstrap, "-o", "-"], bare), "file 42");

  const { peer: id } = await status();
  peer.kill();
  await once(peer, "exit");
  assert.equal((await firstProvider(server, cids[7], t.signal)).id.toString(), id);
});
