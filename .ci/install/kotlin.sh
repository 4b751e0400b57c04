#!/usr/bin/env bash
# The Kotlin compiler and kotlinx.serialization, which the generator's Kotlin output is tested with.
set -euo pipefail
cd "$(dirname "$0")/../.."
bash .ci/maven.sh kotlin test/tools/codegen/kotlin/pom.xml
