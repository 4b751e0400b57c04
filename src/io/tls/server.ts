import { once } from 'node:events';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext, type Server } from 'node:tls';
import { checkInteger, invalidArgument } from '../../base/errors/index.js';
import {
  type AnyContext,
  type Engine,
  errorReporter,
  lendReads,
} from '../../core/runtime/index.js';
import { contextOptions, sharedOptions } from './context.js';
import { checkIdentity, checkServerTls, type TlsOptions } from './options.js';

/** How long a draining server waits for handshakes that have begun. */
const HANDSHAKE_GRACE = 1000;

export async function secureEngine(
  ctx: AnyContext,
  tls: TlsOptions,
  engine: Engine,
  alpn: string[] | undefined,
): Promise<Engine> {
  const server = await createTlsServer(tls, alpn);
  const report = errorReporter(ctx);
  const shaking = new Set<Socket>();
  const settled = (raw: Socket): void => {
    if (shaking.delete(raw) && shaking.size === 0) server.emit('settled');
  };
  const dropShaking = (): void => {
    for (const raw of shaking) raw.destroy();
  };
  server.on('tlsClientError', (err, socket) => {
    ctx.log.debug({ err }, 'A TLS handshake failed');
    socket.destroy();
  });
  server.on('secureConnection', (socket) => {
    settled(Reflect.get(socket, '_parent'));
    socket.allowHalfOpen = true;
    socket.disableRenegotiation();
    try {
      if ('accept' in engine) engine.accept(socket);
      else lendReads(socket, engine.acceptRaw(socket));
    } catch (error) {
      socket.destroy();
      report(error);
    }
  });
  return {
    protocol: engine.protocol === 'tcp' ? 'tls' : `${engine.protocol}s`,
    accept(raw) {
      raw.allowHalfOpen = false;
      shaking.add(raw.on('error', () => undefined).once('close', () => settled(raw)));
      server.emit('connection', raw);
    },
    async drain(notice) {
      if (shaking.size > 0) {
        const signal = AbortSignal.timeout(HANDSHAKE_GRACE);
        await once(server, 'settled', { signal }).catch(dropShaking);
      }
      await engine.drain(notice);
    },
    close() {
      dropShaking();
      engine.close();
    },
  };
}

async function createTlsServer(tls: TlsOptions, alpn: string[] | undefined): Promise<Server> {
  checkServerTls(tls);
  const { clientAuth = 'none', sni = {}, handshakeTimeout = 10_000 } = tls;
  const shared = await sharedOptions(tls);
  if (!['none', 'optional', 'required'].includes(clientAuth)) {
    throw invalidArgument(`tls.clientAuth is none, optional or required, not ${clientAuth}.`);
  }
  if (clientAuth !== 'none' && !shared.ca) {
    throw invalidArgument('tls.clientAuth needs ca or trustStore: whose certificates count?');
  }
  const own = await contextOptions('tls', tls, shared);
  const identities = own.key || own.pfx ? [own] : [];
  const named = new Map<string, SecureContext>();
  for (const [host, identity] of Object.entries(sni)) {
    const name = `tls.sni[${JSON.stringify(host)}]`;
    checkIdentity(identity);
    const options = await contextOptions(name, identity, shared);
    if (!options.key && !options.pfx) throw noIdentity(name);
    identities.push(options);
    named.set(host.toLowerCase(), createSecureContext(options));
  }
  if (identities.length === 0) throw noIdentity('tls');
  const contextFor = (host: string): SecureContext | undefined =>
    named.get(host) ?? named.get(host.replace(/^[^.]+/, '*'));
  return createServer({
    ...identities[0],
    ALPNProtocols: alpn,
    requestCert: clientAuth !== 'none',
    rejectUnauthorized: clientAuth === 'required',
    handshakeTimeout: checkInteger('tls.handshakeTimeout', handshakeTimeout, 1),
    SNICallback:
      named.size > 0 ? (host, done) => done(null, contextFor(host.toLowerCase())) : undefined,
  });
}

function noIdentity(name: string): Error {
  return invalidArgument(`A server's ${name} needs key and cert, or pfx, or keyStore.`);
}
