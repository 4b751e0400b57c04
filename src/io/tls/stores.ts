import { X509Certificate } from 'node:crypto';
import { messageOf } from '../../base/errors/index.js';
import type { KeyStore } from './options.js';
import { type Loaded, unusable, wrongPassword } from './sources.js';

export interface KeyPair {
  key: string;
  /** The chain, from its own certificate up. */
  cert: string;
}

type Access = Omit<KeyStore, 'file'>;

interface StoreContent {
  /** By alias, in lower case as Java has it. Only the key that is used is decrypted. */
  keys: Map<string, () => KeyPair>;
  certificates: string[];
}

interface Bag {
  attributes: { friendlyName?: string[]; localKeyId?: string[] };
}

const JKS_MAGIC = 'feedfeed';
const JCEKS_MAGIC = 'cececece';

export function isPkcs12({ bytes }: Loaded): boolean {
  return bytes[0] === 0x30;
}

export async function trustedIn(loaded: Loaded, password: string | undefined): Promise<string[]> {
  const { certificates } = await open(loaded, { password }, 'password');
  if (certificates.length === 0) throw unusable(loaded, 'it holds no certificate');
  return certificates;
}

export async function keyPairIn(
  loaded: Loaded,
  options: Access,
  passwordOption: string,
): Promise<KeyPair> {
  const { keys } = await open(loaded, options, passwordOption);
  const aliases = [...keys.keys()];
  if (aliases.length === 0) throw unusable(loaded, 'it holds no private key');
  const alias = options.alias?.toLowerCase() ?? (aliases.length === 1 ? aliases[0] : undefined);
  const pair = alias === undefined ? undefined : keys.get(alias);
  if (!pair) throw unusable(loaded, `its alias must be one of: ${aliases.join(', ')}`);
  return pair();
}

async function open(
  loaded: Loaded,
  options: Access,
  passwordOption: string,
): Promise<StoreContent> {
  const magic = loaded.bytes.toString('hex', 0, 4);
  if (magic !== JKS_MAGIC && !isPkcs12(loaded)) {
    const hint = magic === JCEKS_MAGIC ? '. Convert it with keytool -importkeystore' : '';
    throw unusable(loaded, `it is neither JKS nor PKCS #12${hint}`);
  }
  try {
    return await (magic === JKS_MAGIC ? openJks : openPkcs12)(loaded, options);
  } catch (cause) {
    if (/password/i.test(messageOf(cause))) {
      throw wrongPassword(loaded, passwordOption, options.password);
    }
    throw unusable(loaded, `it is damaged (${messageOf(cause)})`, cause);
  }
}

async function openJks(loaded: Loaded, options: Access): Promise<StoreContent> {
  const { parseJks, decrypt } = (await import('jks-js')).default;
  const { password = '', keyPassword = password } = options;
  const pem = ({ value }: { value: Buffer }): string => new X509Certificate(value).toString();
  const store: StoreContent = { keys: new Map(), certificates: [] };
  for (const entry of parseJks(loaded.bytes, password)) {
    if ('cert' in entry) {
      store.certificates.push(pem(entry.cert));
      continue;
    }
    const chain = entry.chain.map(pem);
    store.certificates.push(...chain.slice(0, 1));
    store.keys.set(entry.alias.toLowerCase(), () => {
      try {
        return { key: decrypt(entry.protectedPrivateKey, keyPassword), cert: chain.join('') };
      } catch {
        throw wrongPassword(loaded, 'keyPassword', options.keyPassword);
      }
    });
  }
  return store;
}

async function openPkcs12(loaded: Loaded, { password }: Access): Promise<StoreContent> {
  // The package's own `toPem` needs every entry named, and keeps one certificate of a chain.
  // @ts-expect-error: this file of it has no types
  const { default: Parser } = await import('jks-js/lib/keystore/PKCS12Parser.js');
  const parser = new Parser(loaded.bytes, password);
  const entries = (parser.parse() as Bag[]).map((bag, at) => {
    const { only } = parser.toPem([{ ...bag, attributes: { friendlyName: ['only'] } }]);
    return {
      alias: bag.attributes.friendlyName?.[0]?.toLowerCase() ?? String(at),
      id: bag.attributes.localKeyId?.[0],
      key: only.key as string | undefined,
      certificate: only.ca ? new X509Certificate(only.ca) : undefined,
    };
  });
  const certificates = entries.flatMap(({ certificate }) => certificate ?? []);
  const keys: StoreContent['keys'] = new Map();
  for (const { alias, id, key } of entries) {
    const own = entries.find((entry) => entry.certificate && entry.id === id)?.certificate;
    if (key && own) keys.set(alias, () => ({ key, cert: chainOf(own, certificates).join('') }));
  }
  return { keys, certificates: certificates.map(String) };
}

function chainOf(certificate: X509Certificate, all: X509Certificate[]): X509Certificate[] {
  const others = all.filter((other) => other.fingerprint256 !== certificate.fingerprint256);
  const issuer = others.find((other) => certificate.checkIssued(other));
  return [certificate, ...(issuer ? chainOf(issuer, others) : [])];
}
