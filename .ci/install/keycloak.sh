#!/usr/bin/env bash
# A real Keycloak for the tests of verticle/auth, built once so that it starts quickly.
set -euo pipefail
cd "$(dirname "$0")/../.."
version=26.7.3
home=".cache/keycloak"
[ "$(cat "$home/installed" 2>/dev/null)" = "$version" ] && exit

rm -rf "$home"
mkdir -p "$home"
mvn -B -q dependency:copy -DoutputDirectory="$home" \
  -Dartifact="org.keycloak:keycloak-quarkus-dist:$version:tar.gz"
tar -xzf "$home"/*.tar.gz -C "$home" --strip-components=1
rm "$home"/*.tar.gz
"$home/bin/kc.sh" build --db=dev-file >/dev/null
echo "$version" >"$home/installed"
