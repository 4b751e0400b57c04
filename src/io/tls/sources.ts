import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidArgument, messageOf, VerticleError } from '../../base/errors/index.js';
import type { TlsSource } from './options.js';

/** What an option holds, and how to name it in an error. */
export interface Loaded {
  bytes: Buffer;
  label: string;
}

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

export async function load(option: string, source: TlsSource): Promise<Loaded> {
  if (source instanceof Uint8Array) return { bytes: Buffer.from(source), label: option };
  if (typeof source !== 'string' && !(source instanceof URL)) {
    throw invalidArgument(`${option} must be PEM text, bytes, a path or a file URL.`);
  }
  const text = source.toString();
  // Anything this long or broken is key material, which no message may repeat as a path.
  if (/-----BEGIN |\n|^[\w+/=]{200}/.test(text)) return { bytes: Buffer.from(text), label: option };
  const path = text.startsWith('file:') ? fileURLToPath(text) : resolve(text);
  try {
    return { bytes: await readFile(path), label: `${option} (${path})` };
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const why = code === 'ENOENT' ? 'there is no such file' : messageOf(cause);
    throw new VerticleError('TLS_FILE', `Cannot read ${option} from ${path}: ${why}.`, { cause });
  }
}

/** PEM as editors, YAML and variables leave it: marked, in UTF-16, indented, or with `\n` spelled out. */
export function pemText({ bytes }: Loaded): string | undefined {
  const wide = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : undefined;
  const text = new TextDecoder(wide).decode(bytes);
  if (!text.includes('-----BEGIN ')) return undefined;
  const lines = text.split(/\\r\\n|\\n|\r\n?|\n/).map((line) => line.trim());
  return `${lines.join('\n').replace(/\n+(?=[\w+/=]+\n|-----END)(?<!:.*\n+)/g, '\n')}\n`;
}

/** Each certificate in PEM or DER. Node would take a file with none for an empty list. */
export function certificatesIn(loaded: Loaded): X509Certificate[] {
  try {
    const found = pemText(loaded)?.match(CERTIFICATE) ?? [loaded.bytes];
    return found.map((one) => new X509Certificate(one));
  } catch (cause) {
    throw unusable(loaded, 'it holds no certificate in PEM or DER, or a damaged one', cause);
  }
}

export function unusable(
  { label }: { label: string },
  why: string,
  cause?: unknown,
): VerticleError {
  return new VerticleError('TLS_INVALID', `Cannot use ${label}: ${why}.`, { cause });
}

export function wrongPassword({ label }: Loaded, option: string, given: unknown): VerticleError {
  const fault = given === undefined ? 'is missing' : 'is wrong';
  return new VerticleError('TLS_PASSWORD', `Cannot open ${label}: its ${option} ${fault}.`);
}
