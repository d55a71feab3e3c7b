#!/usr/bin/env bash
# Makes HEAD's interfaces those that later commits are held to. It needs app/ to be built.
# See docs/contributing.md.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/freeze-api/main.py
cp programs/holdfast/artifacts/holdfast.json tests/released/idl.json
cp tests/interface/*.txt tests/interface/released/
python3 - >tests/released/routes.txt <<'PYTHON'
import json

with open("docs/openapi.json") as file:
    for path, methods in json.load(file)["paths"].items():
        for method in methods:
            print(method, path)
PYTHON
(cd app && find {sdk,umi}/package.json {sdk,umi}/dist -name package.json -o -name '*.d.ts' | sort |
  tar -c --files-from - --owner 0 --group 0 --numeric-owner --mtime @0) |
  gzip -9n >tests/released/types.tar.gz
