import { invalidArgument } from '../errors/index.js';

/** PEM text, bytes, or a file: a `file:` URL, or a path from the working directory. */
export type TlsSource = string | URL | Uint8Array;

/** A Java trust store, as JKS or PKCS #12. */
export interface TrustStore {
  file: TlsSource;
  password?: string | undefined;
}

/** A Java key store, as JKS or PKCS #12. */
export interface KeyStore extends TrustStore {
  /** Which key, if it holds several. */
  alias?: string | undefined;
  /** For a JKS key with a password of its own. Default: `password`. */
  keyPassword?: string | undefined;
}

/** Who this side is: `key` with `cert`, or `pfx`, or `keyStore`. */
export interface TlsIdentity {
  key?: TlsSource | undefined;
  /** This side's certificate first, then any intermediates. */
  cert?: TlsSource | undefined;
  pfx?: TlsSource | undefined;
  /** Of `key` or `pfx`. */
  passphrase?: string | undefined;
  keyStore?: KeyStore | undefined;
}

/** The `tls` option of every server and client. */
export interface TlsOptions extends TlsIdentity {
  /** The authorities to trust, in place of the public ones. */
  ca?: TlsSource | readonly TlsSource[] | undefined;
  /** As `ca`; both may be given. */
  trustStore?: TrustStore | undefined;
  /** Default `TLSv1.2`. */
  minVersion?: 'TLSv1.2' | 'TLSv1.3' | undefined;
  /** In OpenSSL's format. Default: Node's. */
  ciphers?: string | undefined;
  /** Server: whether clients must show a certificate that `ca` has signed. Default `none`. */
  clientAuth?: 'none' | 'optional' | 'required' | undefined;
  /** Server: an identity for each host name, or for `*.example.com`. */
  sni?: Readonly<Record<string, TlsIdentity>> | undefined;
  /** Server: milliseconds. Default 10000. */
  handshakeTimeout?: number | undefined;
  /** Client: the name to ask for and to check, if it is not the host's. */
  servername?: string | undefined;
  /** Client: checks no certificate, so anyone on the way can read and change all traffic. */
  dangerouslyTrustAnyCertificate?: boolean | undefined;
}

export const IDENTITY_OPTIONS = ['key', 'cert', 'pfx', 'passphrase', 'keyStore'];
const SHARED = [...IDENTITY_OPTIONS, 'ca', 'trustStore', 'minVersion', 'ciphers'];
export const SERVER_OPTIONS = [...SHARED, 'clientAuth', 'sni', 'handshakeTimeout'];
export const CLIENT_OPTIONS = [...SHARED, 'servername', 'dangerouslyTrustAnyCertificate'];

/** An option that is ignored, such as Node's `requestCert`, could leave a door open. */
export function checkOptions(name: string, options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw invalidArgument(`${name} must be an object, with any of: ${known.join(', ')}.`);
  }
  for (const [option, value] of Object.entries(options)) {
    if (value === undefined || known.includes(option)) continue;
    throw invalidArgument(`${name}.${option} is no option here. There are: ${known.join(', ')}.`);
  }
}
