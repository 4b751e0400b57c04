import { isAscii, isUtf8 } from 'node:buffer';

/** What Python, Java, .NET and MySQL call charsets that the web knows by other names. */
const ALIASES = new Map([
  ['utf8mb4', 'utf-8'],
  ['utf-8-sig', 'utf-8'],
  ['latin-1', 'latin1'],
  ['8859-1', 'latin1'],
  ['iso8859-1', 'latin1'],
  ['utf16', 'utf-16'],
  ['utf-16-le', 'utf-16le'],
  ['utf-16-be', 'utf-16be'],
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['ms936', 'gbk'],
  ['cp949', 'euc-kr'],
  ['ms949', 'euc-kr'],
  // For `euc_jp` and `euc_kr`.
  ['euc-jp', 'euc-jp'],
  ['euc-kr', 'euc-kr'],
]);
/** Short texts in these are often valid UTF-8 by chance. */
const DOUBLE_BYTE = /gb|big5|jis|euc|ks_c|9[34]\d|31j/i;

/** UTF-8, unless a byte-order mark says otherwise. The mark is dropped. */
export function decodeMarked(bytes: Buffer): string {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return bytes.toString('utf8', 3);
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return bytes.toString('utf16le', 2);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder('utf-16be').decode(bytes);
  return bytes.toString();
}

function charsetOf(type: string | undefined): string | undefined {
  // A header that came twice is joined by a comma.
  const name = type && /;\s*charset\s*=\s*["']?([^\s;,"']+)/i.exec(type)?.[1]?.toLowerCase();
  return name && (ALIASES.get(name.replaceAll('_', '-')) ?? name);
}

/** Whether bytes are better read as UTF-8 than in the charset that their `Content-Type` declares. */
export function passesForUtf8(bytes: Buffer, type: () => string | undefined): boolean {
  return isAscii(bytes) || (isUtf8(bytes) && !DOUBLE_BYTE.test(charsetOf(type()) ?? ''));
}

/** How to read text of this `Content-Type`. Gives nothing if its charset is unknown. */
export function decoderFor(type: string | undefined): ((bytes: Buffer) => string) | undefined {
  const charset = charsetOf(type);
  if (!charset || /^utf[-_]?8$/.test(charset)) return decodeMarked;
  try {
    const decoder = new TextDecoder(charset);
    // As a stream, because Node's shortcut for one piece reads windows-1252 as Latin-1.
    return (bytes) =>
      /^(?:efbbbf|fffe|feff)/.test(bytes.toString('hex', 0, 3))
        ? decodeMarked(bytes)
        : decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** Latin-1 text that stands for bytes, read as UTF-8 if they are that. */
export function utf8IfValid(text: string): string {
  if (!/[\x80-\xff]/.test(text)) return text;
  const bytes = Buffer.from(text, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : text;
}
