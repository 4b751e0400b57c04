import { convert } from '../convert.js';
import { put, putPath, type Values } from '../values.js';
import { Cursor } from './cursor.js';
import type { Input } from './format.js';

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

const BLANK_OR_COMMENT = /\s+|#[^\n]*/y;
const EXPORT = /export[ \t]+(?![ \t=])/y;
const NAME = /[^\s=#'"]+/y;
const BLANKS = /[^\S\n]*/y;
const QUOTED = /"[^"\\]*(?:\\.[^"\\]*)*"|'[^']*'|`[^`]*`/sy;
const REST = /[^\n]*/y;

/** `NAME=value` lines. A quoted value is always text, and may span lines. */
export default function parseDotenv(input: Input): Values {
  const cursor = new Cursor(input);
  const values: Values = {};
  while (cursor.next !== '') {
    if (cursor.take(BLANK_OR_COMMENT)) continue;
    cursor.take(EXPORT);
    const name = cursor.expect(NAME, 'expected NAME=value');
    cursor.take(BLANKS);
    cursor.expect(/=/y, 'expected = after the name');
    const value = readValue(cursor, Boolean(input.config['raw-data']));
    if (input.config.hierarchical) putPath(values, name.split('.'), value);
    else put(values, name, value);
  }
  return values;
}

function readValue(cursor: Cursor, raw: boolean): unknown {
  const gap = cursor.take(BLANKS);
  const quote = cursor.next;
  if (!/["'`]/.test(quote)) {
    const plain = (gap + cursor.take(REST)).replace(/\s#.*/s, '').trim();
    return raw ? plain : convert(plain);
  }
  const text = cursor.expect(QUOTED, 'this quote is never closed').slice(1, -1);
  cursor.take(BLANKS);
  if (!/^[#\n]?$/.test(cursor.next)) throw cursor.error('expected the line to end after the quote');
  return quote === '"' ? text.replace(/\\(.)/gs, (all, code) => ESCAPES[code] ?? all) : text;
}
