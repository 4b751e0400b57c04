#!/usr/bin/env bash
# Real Vert.x, the peer of the bridge tests and of the benchmarks.
set -euo pipefail
cd "$(dirname "$0")/../.."
bash .ci/maven.sh vertx bench/peers/vertx/pom.xml
