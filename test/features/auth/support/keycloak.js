import assert from 'node:assert/strict';
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../../support/files.js';
import { cache, findCommand, needs } from '../../../support/needs.js';
import { freePort, start } from '../../../support/processes.js';

const installed = join(cache, 'keycloak');

export function needsKeycloak() {
  const present = existsSync(join(installed, 'installed')) && findCommand('java');
  return needs(
    'Keycloak',
    present,
    'install a JDK and Maven, then run bash .ci/install/keycloak.sh',
  );
}

/** A Keycloak on loopback, in no cluster, with its data in a temporary folder. `realms` are JSON texts by name. */
export async function startKeycloak(realms, env) {
  const imports = Object.entries(realms).map(([name, json]) => [
    `data/import/${name}-realm.json`,
    json,
  ]);
  const home = tempFolder(Object.fromEntries(imports));
  for (const part of ['bin', 'conf'])
    cpSync(join(installed, part), join(home, part), { recursive: true });
  for (const part of ['lib', 'providers', 'themes'])
    symlinkSync(join(installed, part), join(home, part));
  const port = await freePort();
  const inherited = Object.keys(process.env).filter((name) =>
    /^(KC_|KCRAW_|QUARKUS_|JAVA_OPTS)/.test(name),
  );
  const flags = `--optimized --import-realm --cache=local --http-enabled=true --hostname-strict=false --http-host=127.0.0.1 --http-port=${port}`;
  const server = start(undefined, join(home, 'bin/kc.sh'), ['start', ...flags.split(' ')], {
    detached: true,
    env: {
      ...Object.fromEntries(inherited.map((name) => [name, undefined])),
      JAVA_OPTS: '-Xms256m -Xmx768m -XX:+UseSerialGC -XX:TieredStopAtLevel=1',
      KC_BOOTSTRAP_ADMIN_CLIENT_ID: 'tests',
      KC_BOOTSTRAP_ADMIN_CLIENT_SECRET: 'tests',
      ...env,
    },
  });
  // The script runs Java as its child, so the whole group must go.
  const kill = () => process.kill(-server.child.pid, 'SIGKILL');
  process.prependListener('exit', kill);
  server.exited.then(() => process.off('exit', kill));
  await server.printed(/Listening on: http/);
  const url = `http://127.0.0.1:${port}`;
  return { url, admin: adminOf(url), stop: () => kill() && server.exited };
}

export const adminOf = (url) => async (method, path, json) => {
  const login = await fetch(`${url}/realms/master/protocol/openid-connect/token`, {
    method: 'POST',
    body: new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: 'tests',
      client_secret: 'tests',
    }),
  });
  const { access_token } = await login.json();
  const reply = await fetch(`${url}/admin/realms${path}`, {
    method,
    headers: { authorization: `Bearer ${access_token}`, 'content-type': 'application/json' },
    body: JSON.stringify(json),
  });
  const text = await reply.text();
  assert.ok(reply.ok, `${method} ${path} gave ${reply.status}: ${text}`);
  return text && JSON.parse(text);
};
