import { fromPairs } from '../convert.js';
import { type Source, syntaxError } from '../text.js';
import type { Values } from '../values.js';
import type { Input } from './format.js';

const ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };

const BLANK_OR_COMMENT = /[ \t\f\n]+|\\\n|[#!][^\n]*/y;
const BLANKS = /(?:[ \t\f]+|\\\n)*/y;
const KEY_TEXT = /[^\\\n=: \t\f]*/y;
const VALUE_TEXT = /[^\\\n]*/y;
const ESCAPE = /\\(?:u((?:(?:\\\n[ \t\f]*)?[\da-fA-F]){4})|\n[ \t\f]*|(.)|$)/sy;

export default function parseProperties(input: Input): Values {
  return fromPairs(propertiesOf(input), input.config);
}

/** The pairs of a file as `java.util.Properties` reads them. */
export function* propertiesOf(source: Source): Generator<[string, string]> {
  const { text } = source;
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const unescaped = (plain: RegExp): string => {
    let result = take(plain)?.[0] ?? '';
    while (text[at] === '\\') {
      const [, hex, single = ''] = take(ESCAPE) ?? [];
      if (single === 'u') {
        throw syntaxError(source, at - 2, '\\u needs four hex digits. Write \\\\ for a backslash.');
      }
      result += hex
        ? String.fromCharCode(Number.parseInt(hex.replace(/\W/g, ''), 16))
        : (ESCAPES[single] ?? single);
      result += take(plain)?.[0];
    }
    return result;
  };
  while (at < text.length) {
    if (take(BLANK_OR_COMMENT)) continue;
    const key = unescaped(KEY_TEXT);
    take(BLANKS);
    if (text[at] === '=' || text[at] === ':') at++;
    take(BLANKS);
    yield [key, unescaped(VALUE_TEXT)];
  }
}
