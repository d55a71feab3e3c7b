// Helia's verified-fetch, an independent IPFS client, reads from a Holdfast node.
// Needs HOLDFAST_BIN, and the variables that `holdfast dev` writes.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { withHTTP } from "@helia/http";
import { createVerifiedFetchWithHelia } from "@helia/verified-fetch";
import { createHeliaLight } from "helia";

const { HOLDFAST_BIN, HOLDFAST_NODE_URL } = process.env;
const MIB = 1 << 20;
// Enough long names to take the directory past the 256 KiB at which it is sharded.
const FILES = 1500;
const nameOf = (index) => `${"long name ".repeat(18)}${index}.txt`;

const large = createHash("shake256", { outputLength: 3 * MIB + 17 }).digest();
const scratch = mkdtempSync(join(tmpdir(), "holdfast-helia-"));
let root;
let verifiedFetch;

before(async () => {
  assert.equal(new URL(HOLDFAST_NODE_URL).hostname, "127.0.0.1");
  mkdirSync(join(scratch, "sharded"));
  writeFileSync(join(scratch, "large.bin"), large);
  for (let index = 0; index < FILES; index++) {
    writeFileSync(join(scratch, "sharded", nameOf(index)), `file ${index}`);
  }
  const put = ["put", scratch, "--days", "1", "--yes", "--json"];
  root = JSON.parse(execFileSync(HOLDFAST_BIN, put)).cid;

  // A light Helia has no libp2p, and these settings leave it no router or gateway but the node.
  const noDns = { query: () => Promise.reject(new Error("this test makes no DNS query")) };
  const helia = withHTTP(createHeliaLight({ dns: noDns }), {
    delegatedRouters: [],
    recursiveGateways: [HOLDFAST_NODE_URL],
    allowInsecure: true,
    allowLocal: true,
  });
  // Helia never gets to its gateways unless an ordinary router has finished first.
  helia.addRouter({ name: "finds-nothing", async *findProviders() {} });
  verifiedFetch = await createVerifiedFetchWithHelia(await helia.start());
});

after(async () => {
  await verifiedFetch?.stop();
  rmSync(scratch, { recursive: true });
});

test("it reads a range that spans two blocks", async () => {
  const [first, last] = [2 * MIB - 10, 2 * MIB + 9];
  const headers = { range: `bytes=${first}-${last}` };
  const response = await verifiedFetch(`ipfs://${root}/large.bin`, { headers });
  assert.equal(response.status, 206);
  assert.deepEqual(Buffer.from(await response.arrayBuffer()), large.subarray(first, last + 1));
});

test("it reads a file of several blocks", async () => {
  const response = await verifiedFetch(`ipfs://${root}/large.bin`);
  assert.equal(response.status, 200);
  assert.ok(large.equals(Buffer.from(await response.arrayBuffer())));
});

test("it reads paths in a sharded folder", async () => {
  const block = await verifiedFetch(`ipfs://${root}/sharded?format=raw`);
  // A dag-pb block ends with its UnixFS data, which for a shard ends with murmur3 and fanout 256.
  assert.ok(
    Buffer.from(await block.arrayBuffer())
      .toString("hex")
      .endsWith("2822308002"),
  );
  for (const index of [0, 777, FILES - 1]) {
    const name = encodeURIComponent(nameOf(index));
    const response = await verifiedFetch(`ipfs://${root}/sharded/${name}`);
    assert.equal(await response.text(), `file ${index}`);
  }
});
