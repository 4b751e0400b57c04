import { isUtf8 } from 'node:buffer';
import { invalidArgument, VerticleError } from '../../base/errors/index.js';
import type { ReadFile } from './files.js';
import type { Values } from './values.js';

/** What Windows puts at 0x80 to 0x9F, where Latin-1 has only control codes. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

const UTF_8_OR_STRAY =
  /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;
const FIX = 'Save it as UTF-8, or name its "encoding" in the config of the store.';

/** Where some bytes came from, and how to read what they refer to. */
export interface Origin {
  readonly name: string;
  /** The file, if they came from one. */
  readonly path?: string;
  readonly config: Values;
  readonly signal?: AbortSignal | undefined;
  readonly readFile: ReadFile;
  warn(message: string): void;
}

export interface Input extends Origin, Source {
  readonly bytes: Buffer;
}

type Decoding = Pick<Origin, 'name' | 'config' | 'warn'>;

/** Reads UTF-8, UTF-16, UTF-32 or Latin-1, with or without a byte-order mark, unless told another. */
export function decode(buffer: Buffer, how: Decoding, encoding = how.config.encoding): string {
  const isMarked = /^(?:efbbbf|fffe|feff|0000feff)/.test(buffer.toString('hex', 0, 4));
  if (encoding && !isMarked) return decodeAs(buffer, String(encoding), how.name);
  const text = decodeWide(buffer, how.name) ?? decodeNarrow(buffer, how);
  return text.replace(/^(?:\ufeff|ï»¿)+/, '');
}

function decodeAs(buffer: Buffer, encoding: string, name: string): string {
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Some versions of Node take this one for Latin-1.
    return decoder.encoding === 'windows-1252' ? decodeWestern(buffer) : decoder.decode(buffer);
  } catch (error) {
    if (error instanceof RangeError) throw invalidArgument(`There is no encoding "${encoding}".`);
    throw new VerticleError('CONFIG_SYNTAX', `${name} is not ${encoding} text. ${FIX}`);
  }
}

function decodeWestern(buffer: Buffer): string {
  const windows = (code: string): string => WINDOWS_1252.charAt(code.charCodeAt(0) - 0x80);
  return buffer.toString('latin1').replace(/[\x80-\x9f]/g, windows);
}

function decodeNarrow(buffer: Buffer, { name, warn }: Decoding): string {
  if (isUtf8(buffer)) return buffer.toString();
  const text = buffer.toString('latin1');
  let balance = 0;
  let firstStray = -1;
  for (const { 0: found, index } of text.matchAll(UTF_8_OR_STRAY)) {
    balance += found.length > 1 ? 1 : -1;
    if (found.length === 1 && firstStray < 0) firstStray = index;
  }
  if (balance >= 0) {
    const what = `this byte is not UTF-8, though the rest of the text is. ${FIX}`;
    throw syntaxError({ name, text }, Math.max(0, firstStray), what);
  }
  warn(`${name} is read as Latin-1, but may not be. ${FIX}`);
  return decodeWestern(buffer);
}

/** With no mark, the zero bytes of the first character give a wide encoding away. */
function decodeWide(buffer: Buffer, name: string): string | undefined {
  const start = buffer.toString('hex', 0, 4);
  const little = /^(?:fffe|(?!00)..00)/.test(start);
  if (!little && !/^(?:feff|00(?!00)..|0000(?!0000)....)/.test(start)) return undefined;
  const width = /^0000|^....0000/.test(start) ? 4 : 2;
  const broken = (): VerticleError =>
    new VerticleError('CONFIG_SYNTAX', `${name} is cut short, or is not UTF-${width * 8} text.`);
  if (buffer.length % width !== 0) throw broken();
  if (width === 2) return (little ? buffer : Buffer.from(buffer).swap16()).toString('utf16le');
  let text = '';
  for (let at = 0; at < buffer.length; at += 4) {
    const code = little ? buffer.readUInt32LE(at) : buffer.readUInt32BE(at);
    if (code > 0x10ffff) throw broken();
    text += String.fromCodePoint(code);
  }
  return text;
}

export function withPlainLineEnds(text: string): string {
  return text.includes('\r') ? text.replace(/\r\r\n|\r\n?/g, '\n') : text;
}

/** A text, and what to call it in errors. */
export interface Source {
  readonly name: string;
  readonly text: string;
}

export function placeOf({ name, text }: Source, offset: number): string {
  return `${name}:${text.slice(0, offset).split('\n').length}`;
}

/** The message quotes none of the line, which may hold a secret. */
export function syntaxError({ name, text }: Source, offset: number, what: string): VerticleError {
  const lines = text.slice(0, offset).split('\n');
  return syntaxErrorAt(name, lines.length, (lines.at(-1)?.length ?? 0) + 1, what);
}

export function syntaxErrorAt(
  name: string,
  line: number,
  column: number,
  what: string,
): VerticleError {
  const error = new VerticleError('CONFIG_SYNTAX', `${name}:${line}:${column}: ${what}`);
  return Object.assign(error, { file: name, line, column });
}
