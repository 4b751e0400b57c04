import type { ConnectionOptions } from 'node:tls';
import { checkClientTls, type TlsOptions } from './options.js';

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
