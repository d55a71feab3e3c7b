#!/usr/bin/env bash
# Has Helia and js-libp2p exchange blocks and provider records with Holdfast on loopback.
exec bash "$(dirname "$0")/../interop.sh" p2p
