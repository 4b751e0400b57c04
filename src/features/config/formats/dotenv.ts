import { convert } from '../convert.js';
import { type Input, placeOf } from '../text.js';
import { putPath, type Values } from '../values.js';
import { Cursor } from './cursor.js';

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

const BLANK_OR_COMMENT = /\s+|#[^\n]*/y;
const EXPORT = /(?:export|declare -x)[ \t]+(?![ \t=])/y;
const NAME = /[^\s=#'"]+/y;
const BLANKS = /[^\S\n]*/y;
const QUOTED = /"[^"\\]*(?:\\.[^"\\]*)*"|'[^']*'|`[^`]*`/sy;
/** To the quote that ends the line, whatever is between. */
const LOOSELY_QUOTED = /(["'`])[^\n]*?\1(?=[^\S\n]*(?:\n|$)|[^\S\n]+#)/y;
const LINE_ENDS = /[^\S\n]*(?:[#\n]|$)/y;
const REST = /[^\n]*/y;
/** A drive, a share, or a relative path, with a single backslash behind it. */
const WINDOWS_PATH =
  /"(?:[a-z]:\\(?!\\|"\S)|\\\\[\w.$?-]+\\(?![\\"])|(?:\.\.?|%\w+%)\\[\w.-]{2})/iy;
/** A quote inside single quotes, as shells and python-dotenv write it. */
const INNER_QUOTE = /'\\''|'"'"'|\\'(?!$)/g;
const NEXT_ASSIGNMENT = /["'`][ \t;]+(?:export )?\w+=/;
const VARIABLE = /(?<!\\)\$\{[a-z_]\w*[:?}+-]/i;

/** `NAME=value` lines. A quoted value is text, and may span lines. */
export default function parseDotenv(input: Input): Values {
  const cursor = new Cursor(input);
  const values: Values = {};
  let variableAt: number | undefined;
  while (cursor.next !== '') {
    if (cursor.take(BLANK_OR_COMMENT)) continue;
    cursor.take(EXPORT);
    const name = cursor.expect(NAME, 'expected NAME=value');
    cursor.take(BLANKS);
    cursor.expect(/=/y, 'expected = after the name');
    const gap = cursor.take(BLANKS);
    const { at, next } = cursor;
    const quoted = /["'`]/.test(next);
    const text = quoted
      ? readQuoted(cursor)
      : (gap + cursor.take(REST)).replace(/\s#.*/s, '').trim();
    const written = quoted ? input.text.slice(at, cursor.at) : text;
    if (next !== "'" && VARIABLE.test(written)) variableAt ??= at;
    const value = quoted || input.config['raw-data'] ? text : convert(text);
    putPath(values, input.config.hierarchical ? name.split('.') : [name], value, text);
  }
  if (variableAt !== undefined) {
    const what =
      'a variable here is not expanded. Write out its value, or keep it in single quotes.';
    input.warn(`${placeOf(input, variableAt)}: ${what}`);
  }
  return values;
}

function readQuoted(cursor: Cursor): string {
  const { at: start, next: quote } = cursor;
  const isPath = cursor.sees(WINDOWS_PATH);
  const strict = cursor.take(QUOTED);
  const end = cursor.at;
  // A path that ends in a backslash would take its closing quote for an escaped one.
  if (strict && cursor.sees(LINE_ENDS) && !(isPath && /\\"[^\S\n]*[#\n]/.test(strict))) {
    const text = strict.slice(1, -1);
    if (quote !== '"' || isPath) return text;
    return text.replace(/\\(.)/gs, (all, code) => ESCAPES[code] ?? all);
  }
  cursor.at = start;
  const loose = cursor.take(LOOSELY_QUOTED).slice(1, -1);
  // Whoever leaves a quote bare escapes nothing else.
  if (loose && !NEXT_ASSIGNMENT.test(loose)) {
    return quote === "'" ? loose.replace(INNER_QUOTE, "'") : loose;
  }
  if (!strict) throw cursor.error('this quote is never closed', start);
  cursor.at = end;
  cursor.take(BLANKS);
  throw cursor.error('expected the line to end after the quote');
}
