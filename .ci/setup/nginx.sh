# shellcheck shell=bash
# Puts nginx on the path, for the test of the manual's TLS proxy.

export PATH=$PATH:/usr/sbin
if ! command -v nginx >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends nginx openssl
fi
