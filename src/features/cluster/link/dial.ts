import { readFile } from 'node:fs/promises';
import {
  type Authenticator,
  AuthorizationError,
  connect,
  credsAuthenticator,
  jwtAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  tokenAuthenticator,
  UserAuthenticationExpiredError,
  usernamePasswordAuthenticator,
} from '@nats-io/transport-node';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { clientTls } from '../../../io/tls/index.js';
import type { Server, Settings } from '../options.js';

const TLS_FAULT = /certificate|\bssl|\btls\b|altname/i;

/** Makes one connection. A `VerticleError` means that trying again is unlikely to help. */
export async function dial(
  server: Server,
  settings: Settings,
  node: string,
): Promise<NatsConnection> {
  const secure = server.secure || settings.tls !== undefined;
  // Without `host`, a server that is named by its IP address would be checked as `localhost`.
  const tls = secure ? { host: server.hostname, ...(await clientTls(settings.tls)) } : undefined;
  const authenticator = await authenticatorOf({ ...settings, ...server.login });
  try {
    return await connect({
      servers: server.address,
      name: `verticle ${settings.name} ${node}`,
      reconnect: false,
      ignoreClusterUpdates: true,
      noEcho: true,
      noAsyncTraces: true,
      timeout: settings.nodeTimeout,
      authenticator,
      ...(tls && { tls: tls as object }),
    });
  } catch (error) {
    const why = messageOf(error).trim();
    if (error instanceof AuthorizationError || error instanceof UserAuthenticationExpiredError) {
      throw new VerticleError(
        'CLUSTER_LOGIN_FAILED',
        `NATS at ${server.address} refused the login (${why}). Check the credentials.`,
      );
    }
    if (!TLS_FAULT.test(why) || (error as { code?: string }).code === 'ECONNRESET') throw error;
    throw new VerticleError(
      'CLUSTER_TLS_FAILED',
      `TLS with NATS at ${server.address} failed (${why}). Check the tls option and the server's certificate.`,
    );
  }
}

async function authenticatorOf(settings: Settings): Promise<Authenticator[]> {
  const { user, password, token, nkeySeed, jwt, credentialsFile } = settings;
  const seed = nkeySeed === undefined ? undefined : Buffer.from(nkeySeed.trim());
  const all: Authenticator[] = [];
  try {
    if (user !== undefined) all.push(usernamePasswordAuthenticator(user, password));
    if (token !== undefined) all.push(tokenAuthenticator(token));
    if (jwt !== undefined) all.push(jwtAuthenticator(jwt.trim(), seed));
    else if (seed) all.push(nkeyAuthenticator(seed));
    if (credentialsFile !== undefined) {
      // The file is ASCII, so this undoes a byte-order mark and UTF-16.
      const text = (await readFile(credentialsFile, 'latin1')).replace(/[^ -~\r\n]/g, '');
      all.push(credsAuthenticator(Buffer.from(`${text.replace(/ *(\r\n?|\n| $)/g, '\n')}\n`)));
    }
    // A malformed key shows only when it signs.
    for (const authenticator of all) authenticator('nonce');
  } catch (error) {
    const { code = 'malformed' } = error as { code?: string };
    const what = credentialsFile === undefined ? 'nkeySeed' : `The file ${credentialsFile}`;
    throw new VerticleError(
      'CLUSTER_LOGIN_FAILED',
      `${what} cannot be used to log in to NATS (${code}). Check the credentials.`,
    );
  }
  return all;
}
