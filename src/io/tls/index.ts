import type { ConnectionOptions, PeerCertificate, TLSSocket } from 'node:tls';
import type { AnyContext, Engine } from '../../core/runtime/index.js';
import { checkClientTls, type TlsOptions } from './options.js';

export type { KeyStore, TlsIdentity, TlsOptions, TlsSource, TrustStore } from './options.js';
export { pemText } from './sources.js';

/** Reads and checks a client's `tls` option, and gives the options for `tls.connect`. */
export async function clientTls(tls: TlsOptions | true = true): Promise<ConnectionOptions> {
  const options = tls === true ? {} : tls;
  checkClientTls(options);
  const { contextOptions, sharedOptions } = await import('./context.js');
  const { servername, dangerouslyTrustAnyCertificate } = options;
  return {
    ...(await contextOptions('tls', options, await sharedOptions(options))),
    ...(servername && { servername }),
    rejectUnauthorized: dangerouslyTrustAnyCertificate !== true,
  };
}

/**
 * Puts TLS in front of an engine, which then gets each connection as a `TLSSocket` after its
 * handshake. With no `tls` it gives the engine back, and loads nothing. If it fails, it closes the engine.
 */
export async function serverTls(
  ctx: AnyContext,
  tls: TlsOptions | undefined,
  engine: Engine,
  alpn?: string[],
): Promise<Engine> {
  if (!tls) return engine;
  try {
    return await (await import('./server.js')).secureEngine(ctx, tls, engine, alpn);
  } catch (error) {
    engine.close();
    throw error;
  }
}

/** The certificate that a client has shown, if an authority that the server trusts has signed it. */
export function clientCertificateOf(socket: object | undefined): PeerCertificate | undefined {
  const secure = socket as TLSSocket | undefined;
  // A resumed session can count as authorized with no certificate, which Node then gives as `{}`.
  const certificate = secure?.authorized ? secure.getPeerCertificate() : undefined;
  return certificate?.raw ? certificate : undefined;
}
