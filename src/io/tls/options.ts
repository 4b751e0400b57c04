import {
  invalidArgument,
  type OptionKeys,
  type OptionsCheck,
  optionsCheck,
} from '../../base/errors/index.js';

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

type ServerTls = Omit<TlsOptions, 'servername' | 'dangerouslyTrustAnyCertificate'>;
type ClientTls = Omit<TlsOptions, 'clientAuth' | 'sni' | 'handshakeTimeout'>;

const STORE = { file: true, password: true } as const;
const IDENTITY = { key: true, cert: true, pfx: true, passphrase: true, keyStore: true } as const;
const SHARED = {
  ...IDENTITY,
  ca: true,
  trustStore: true,
  minVersion: true,
  ciphers: true,
} as const;

export const checkTrustStore: OptionsCheck = strict<TrustStore>('tls.trustStore', STORE);
export const checkKeyStore: OptionsCheck = strict<KeyStore>('tls.keyStore', {
  ...STORE,
  alias: true,
  keyPassword: true,
});
export const checkIdentity: OptionsCheck = strict<TlsIdentity>('An entry of tls.sni', IDENTITY);
export const checkServerTls: OptionsCheck = strict<ServerTls>(
  "A server's tls",
  { ...SHARED, clientAuth: true, sni: true, handshakeTimeout: true },
  'clientAuth',
);
export const checkClientTls: OptionsCheck = strict<ClientTls>(
  "A client's tls",
  { ...SHARED, servername: true, dangerouslyTrustAnyCertificate: true },
  'ca',
);

/** `trust` does the work of Node's two options on whom to trust, whose spelling would not lead to it. */
function strict<Options>(name: string, keys: OptionKeys<Options>, trust?: string): OptionsCheck {
  const check = optionsCheck<Options>(name, keys, { protects: true });
  return (options) => {
    if (typeof options !== 'object' || options === null) {
      throw invalidArgument(`${name} must be an object of options.`);
    }
    for (const key of trust ? ['requestCert', 'rejectUnauthorized'] : []) {
      if (Reflect.get(options, key) === undefined) continue;
      throw invalidArgument(`${name}.${key} is no option here. The nearest is "${trust}".`);
    }
    check(options);
  };
}
