import { HttpError } from '../../base/errors/index.js';

const MAX_PARAMETERS = 1000;
const LONE_PERCENT = /%(?![\da-f]{2})/gi;

export function decodeComponent(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    const fault = text.search(LONE_PERCENT) < 0 ? 'is not UTF-8' : 'lacks its two digits';
    throw new HttpError(400, `A percent escape ${fault}.`, { code: 'BAD_ESCAPE' });
  }
}

/** The bytes that Latin-1 text with escapes stands for. A `%` that starts none stays. */
export function percentDecoded(text: string): Buffer {
  const byteOf = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(text.replace(/%([\da-f]{2})/gi, byteOf), 'latin1');
}

/** A `%` that starts no escape stands for itself. Unlike `URLSearchParams`, this refuses escapes that are not UTF-8. */
export function parseQuery(text: string): [string, string][] {
  const escaped = text.includes('%') ? text.replace(LONE_PERCENT, '%25') : text;
  const parts = escaped.replaceAll('+', ' ').split('&', MAX_PARAMETERS + 1);
  if (parts.length > MAX_PARAMETERS) {
    throw new HttpError(400, `There are more than ${MAX_PARAMETERS} parameters.`);
  }
  return parts.filter(Boolean).map((part) => {
    const equals = part.indexOf('=');
    if (equals < 0) return [decodeComponent(part), ''];
    return [decodeComponent(part.slice(0, equals)), decodeComponent(part.slice(equals + 1))];
  });
}
