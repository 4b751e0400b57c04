import { convert } from '../convert.js';
import { syntaxError } from '../text.js';
import { put, putPath, type Values } from '../values.js';
import type { Input } from './format.js';

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

const BLANK_OR_COMMENT = /\s+|#[^\n]*/y;
const NAME = /(?:export[ \t]+(?![ \t=]))?([^\s=#'"]+)[ \t]*/y;
const EQUALS = /=[ \t]*/y;
const QUOTED = /"([^"\\]*(?:\\.[^"\\]*)*)"|'([^']*)'|`([^`]*)`/sy;
const LINE_END = /[ \t]*(?:#[^\n]*)?(?:\n|$)/y;
const REST = /[^\n]*/y;

/** `NAME=value` lines. A quoted value is always text, and may span lines. */
export default function parseDotenv(input: Input): Values {
  const { text, config } = input;
  const values: Values = {};
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const expect = (pattern: RegExp, problem: string): RegExpExecArray => {
    const match = take(pattern);
    if (match) return match;
    throw syntaxError(input, at, problem);
  };
  const value = (spaced: boolean): unknown => {
    if (!/["'`]/.test(text.charAt(at))) {
      const rest = (spaced ? ' ' : '') + take(REST)?.[0];
      const plain = rest.replace(/[ \t]#.*/s, '').trim();
      return config['raw-data'] ? plain : convert(plain);
    }
    const [, double, single, backtick] = expect(QUOTED, 'this quote is never closed');
    expect(LINE_END, 'expected the end of the line after the closing quote');
    return double?.replace(/\\(.)/gs, (all, code) => ESCAPES[code] ?? all) ?? single ?? backtick;
  };
  while (at < text.length) {
    if (take(BLANK_OR_COMMENT)) continue;
    const [, name = ''] = expect(NAME, 'expected NAME=value');
    const spaced = expect(EQUALS, 'expected = after the name')[0].length > 1;
    if (config.hierarchical) putPath(values, name.split('.'), value(spaced));
    else put(values, name, value(spaced));
  }
  return values;
}
