import { createPrivateKey, createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { invalidArgument } from '../../../base/errors/index.js';
import { pemText } from '../../../io/tls/index.js';

/** PEM text, a JSON web key, or a Node key. A key may lack its PEM armour, as Keycloak's does. */
export type KeyInput = string | Uint8Array | JsonWebKey | KeyObject;

type KeyType = 'public' | 'private';

const PEM_BLOCK = /(-----BEGIN [^-]+-----)([\w+/=\s]+)(-----END [^-]+-----)/g;
const DER_SEQUENCE = 0x30;
const CAUSES: [RegExp, string][] = [
  [/ENCRYPTED/, 'It has a password. Give createPrivateKey({ key, passphrase }) of node:crypto.'],
  [/OPENSSH|SSH2|^ssh-|^ecdsa-|^PuTTY/, 'It is in the format of SSH. Convert it to PEM.'],
  [/^[^\n]+\.(pem|key|pub|crt|der|json)$/i, 'It looks like a path. Give the content of the file.'],
];

export function readKey(name: string, input: KeyInput, type: KeyType): KeyObject {
  const create = type === 'public' ? createPublicKey : createPrivateKey;
  let text = '';
  try {
    if (typeof input !== 'string' && !(input instanceof Uint8Array)) {
      if ('kty' in input) return create({ key: input, format: 'jwk' });
      return input.type === type ? (input as KeyObject) : create(input as never);
    }
    const bytes = Buffer.from(input);
    const pem = pemText({ bytes, label: name });
    text = pem ?? bytes.toString().trim();
    // A variable may keep its quotes, or have spaces where the lines ended.
    if (pem) return create(pem.replace(PEM_BLOCK, rewrap));
    if (text.startsWith('{')) return create({ key: JSON.parse(text), format: 'jwk' });
    const key = bytes[0] === DER_SEQUENCE ? bytes : Buffer.from(text, 'base64');
    return type === 'public'
      ? createPublicKey({ key, format: 'der', type: 'spki' })
      : createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  } catch {
    const cause = CAUSES.find(([mark]) => mark.test(text))?.[1];
    throw invalidArgument(
      `${name} is no ${type} key. ${cause ?? 'Give PEM text or a JSON web key.'}`,
    );
  }
}

function rewrap(_block: string, begin: string, body: string, end: string): string {
  return `\n${begin}\n${body.trim().replace(/\s+/g, '\n')}\n${end}\n`;
}
