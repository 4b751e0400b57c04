import { VerticleError } from '../../base/errors/index.js';

export const TOKEN = "[!#$%&'*+\\-.^_`|~0-9A-Za-z]+";
const NAME = new RegExp(`^${TOKEN}$`);
const QUOTED = /"(?:[^"\\]|\\.)*"?/g;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;

export function checkName(name: string): string {
  if (NAME.test(name)) return name.toLowerCase();
  throw new VerticleError('INVALID_HEADER', `${JSON.stringify(name)} cannot be a header's name.`);
}

export function checkValue(what: string, value: string | number): string {
  const text = typeof value === 'number' ? String(value) : value;
  if (typeof text === 'string' && !NOT_FIELD_TEXT.test(text)) return text;
  throw new VerticleError(
    'INVALID_HEADER',
    `The value of ${what} must be Latin-1 text with no line break or control character. Encode it first.`,
  );
}

/** A field's values, joined, from a list of lower-case names and values in turn. */
export function fieldOf(list: readonly string[] | undefined, lower: string): string | undefined {
  let found: string | undefined;
  for (let at = 0; list && at < list.length; at += 2) {
    if (list[at] === lower)
      found = found === undefined ? list[at + 1] : `${found}, ${list[at + 1]}`;
  }
  return found;
}

/** Names and values in turn, as pairs. */
export function fieldPairs(list: readonly string[] = []): [string, string][] {
  const pairs: [string, string][] = [];
  for (let at = 0; at < list.length; at += 2)
    pairs.push([list[at] as string, list[at + 1] as string]);
  return pairs;
}

/** By names in lower case. A repeated field's values are joined, as HTTP defines. */
export function fieldMap(list: readonly string[]): Record<string, string | undefined> {
  const fields: Record<string, string | undefined> = Object.create(null);
  for (const [sent, value] of fieldPairs(list)) {
    const name = sent.toLowerCase();
    const before = name in fields ? fields[name] + (name === 'cookie' ? '; ' : ', ') : '';
    fields[name] = before + value;
  }
  return fields;
}

/** The items of an `Accept` header or one of its kind, in lower case and with no parameters. `unreadable` rates one whose `q` is no number. */
export function ratedItems(
  header: string | undefined,
  unreadable: number,
): { name: string; quality: number }[] {
  const items = header?.replace(QUOTED, '""').match(/[^,\s][^,]*/g) ?? [];
  return items.map((item) => ({
    name: item.replace(/;.*/, '').trim().toLowerCase(),
    quality: Number(/;\s*q\s*=\s*([\d.]*)/i.exec(`${item};q=1`)?.[1] || unreadable) || 0,
  }));
}

export function fieldLines(list: readonly string[] | undefined): string {
  let text = '';
  for (let at = 0; list && at < list.length; at += 2) text += `${list[at]}: ${list[at + 1]}\r\n`;
  return text;
}

/** Escapes that are there stay as they are. A backslash is escaped, since browsers read it as a slash. */
export function encodeLocation(url: string): string {
  return url.replace(/[^!#-;=?-[\]_a-z~]+|%(?![\da-f]{2})/gi, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}
