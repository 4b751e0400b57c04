import { isUtf8 } from 'node:buffer';
import { decoderFor, percentDecoded } from '../../io/http/index.js';
import { malformed, type RawPart } from './multipart.js';

/** A browser leaves a backslash as it is, so one before the last quote escapes nothing. */
const PARAMETER = /;[ \t]*([^=; \t]+)[ \t]*=[ \t]*(?:"((?:\\.|[^"\\])*\\?)"|([^;]*))/g;
const EXTENDED = /^([\w-]*)'[\w-]*'(.*)$/;
const ENCODED_WORD = /=\?([\w-]+)\?([bq])\?([^? ]*)\?=(?: +(?==\?))?/gi;

/**
 * The parameters of a header, by names in lower case. It reads `name*` of RFC 8187, and the encoded
 * words of RFC 2047, which .NET and mail libraries write.
 */
export function parametersOf(header: string, charset?: string): Map<string, string> {
  const plain = new Map<string, string>();
  const extended = new Map<string, string>();
  for (const [, key = '', quoted, bare = ''] of header.matchAll(PARAMETER)) {
    const name = key.toLowerCase();
    const value = quoted?.replace(/\\(["\\])/g, '$1') ?? bare.replace(/(?<![ \t])[ \t]+$/, '');
    if (name.endsWith('*')) {
      const [, own, escaped = value] = EXTENDED.exec(value) ?? [];
      extended.set(name.slice(0, -1), textOf(percentDecoded(escaped), own));
    } else {
      const text = textOf(Buffer.from(value, 'latin1'), charset);
      plain.set(name, name === 'boundary' ? value : text.replace(ENCODED_WORD, wordOf));
    }
  }
  const all = new Map([...plain, ...extended]);
  if ([...all.values()].some((value) => /[\r\n]/.test(value)))
    throw malformed('a name has a line break');
  return all;
}

/** A part's content, with its `Content-Transfer-Encoding` undone. */
export async function* transferDecoded({ headers, content }: RawPart): AsyncGenerator<Buffer> {
  const coding = headers.get('content-transfer-encoding')?.trim().toLowerCase();
  if (coding !== 'base64' && coding !== 'quoted-printable') return yield* content;
  const decode = coding === 'base64' ? fromBase64 : fromQuoted;
  let rest = '';
  for await (const piece of content) {
    let text = rest + piece.toString('latin1');
    if (coding === 'base64') text = text.replace(/[\s=]/g, '');
    const unfinished =
      coding === 'base64' ? text.length % 4 : (/=[^=]?$/.exec(text)?.[0].length ?? 0);
    rest = text.slice(text.length - unfinished);
    yield decode(text.slice(0, text.length - unfinished));
  }
  yield decode(rest);
}

function fromBase64(text: string): Buffer {
  if (/[^\w+/-]/.test(text)) throw malformed('a part that is declared as base64 is not');
  return Buffer.from(text, 'base64');
}

function fromQuoted(text: string): Buffer {
  return Buffer.from(text.replace(/=(?:([\da-f]{2})|\r\n)/gi, byteOf), 'latin1');
}

function byteOf(_escape: string, hex = ''): string {
  return Buffer.from(hex, 'hex').toString('latin1');
}

function wordOf(_word: string, charset: string, coding: string, text: string): string {
  const bytes = /b/i.test(coding)
    ? Buffer.from(text, 'base64')
    : fromQuoted(text.replaceAll('_', ' '));
  return textOf(bytes, charset);
}

/** A name is not worth losing an upload for, so one in no known charset is read as Windows writes it. */
function textOf(bytes: Buffer, charset: string | undefined): string {
  const fallback = isUtf8(bytes) ? undefined : decoderFor(';charset=windows-1252');
  return ((charset && decoderFor(`;charset=${charset}`)) || fallback)?.(bytes) ?? bytes.toString();
}
