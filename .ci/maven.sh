#!/usr/bin/env bash
# Usage: maven.sh NAME POM. Fetches the POM's dependencies and writes .cache/NAME.classpath.
set -euo pipefail
cache="$(cd "$(dirname "$0")/.." && pwd)/.cache"
mkdir -p "$cache"
mvn -B -q -f "$2" dependency:build-classpath -Dmdep.outputFile="$cache/$1.classpath"
