#!/usr/bin/env bash
# The release, built from git history with its own libraries, for the tests in test/release.
set -euo pipefail
cd "$(dirname "$0")/../.."
commit=37190c8
home=".cache/release"
[ "$(cat "$home/installed" 2>/dev/null)" = "$commit" ] && exit
if ! git cat-file -e "$commit^{commit}" 2>/dev/null; then
  echo "This copy has no commit $commit, so test/release skips. Use a full clone."
  exit
fi

rm -rf "$home"
mkdir -p "$home"
git archive "$commit" | tar -x -C "$home"
cd "$home"
npm ci --omit=dev --ignore-scripts --no-audit --no-fund
node scripts/build.js
echo "$commit" >installed
