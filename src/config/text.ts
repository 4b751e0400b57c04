import { isUtf8 } from 'node:buffer';
import { VerticleError } from '../errors/index.js';

/** What Windows puts at 0x80 to 0x9F, where Latin-1 has only control codes. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Reads UTF-8, UTF-16, UTF-32 or Latin-1, with or without a byte-order mark. */
export function decode(bytes: Uint8Array, name: string): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const text = decodeWide(buffer, name) ?? decodeNarrow(buffer);
  return text.replace(/^(?:\ufeff|ï»¿)+/, '');
}

function decodeNarrow(buffer: Buffer): string {
  if (isUtf8(buffer)) return buffer.toString();
  return buffer
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (code) => WINDOWS_1252.charAt(code.charCodeAt(0) - 0x80));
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
