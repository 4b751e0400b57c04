import { fromPairs } from '../convert.js';
import type { Input, Source } from '../text.js';
import type { Values } from '../values.js';
import { Cursor } from './cursor.js';

const ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };

const BLANK_OR_COMMENT = /[ \t\f\n]+|\\\n|[#!][^\n]*/y;
const BLANKS = /(?:[ \t\f]+|\\\n)*/y;
const KEY_TEXT = /[^\\\n=: \t\f]*/y;
const VALUE_TEXT = /[^\\\n]*/y;
const ESCAPE = /\\(?:u(?:(?:\\\n[ \t\f]*)?[\da-fA-F]){4}|\n[ \t\f]*|[^u]|$)/y;

export default function parseProperties(input: Input): Values {
  return fromPairs(propertiesOf(input), input.config);
}

/** The pairs of a file as `java.util.Properties` reads them. */
export function* propertiesOf(source: Source): Generator<[string, string]> {
  const cursor = new Cursor(source);
  while (cursor.next !== '') {
    if (cursor.take(BLANK_OR_COMMENT)) continue;
    const key = unescaped(cursor, KEY_TEXT);
    cursor.take(BLANKS);
    if (cursor.eat('=') || cursor.eat(':')) cursor.take(BLANKS);
    yield [key, unescaped(cursor, VALUE_TEXT)];
  }
}

function unescaped(cursor: Cursor, plain: RegExp): string {
  let result = cursor.take(plain);
  while (cursor.next === '\\') {
    const code = cursor.expect(ESCAPE, '\\u needs four hex digits. Write \\\\ for a backslash.');
    const letter = code.charAt(1);
    if (letter === 'u')
      result += String.fromCharCode(Number.parseInt(code.replace(/[\Wu]/g, ''), 16));
    else if (letter !== '\n') result += ESCAPES[letter] ?? letter;
    result += cursor.take(plain);
  }
  return result;
}
