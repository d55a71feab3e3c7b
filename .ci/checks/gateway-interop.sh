#!/usr/bin/env bash
# Has Helia's verified-fetch read from a node on loopback.
exec bash "$(dirname "$0")/../interop.sh" gateway
