#!/usr/bin/env bash
# A real Spring Cloud Config Server, for the tests of its config store.
set -euo pipefail
cd "$(dirname "$0")/../.."
bash .ci/maven.sh spring test/features/config/spring/pom.xml
