// What a format reads without an error, and hardly as its author meant.
import { type Input, placeOf } from '../text.js';

const PITFALLS: { formats: string[]; pattern: RegExp; what: string }[] = [
  {
    formats: ['json', 'yaml', 'hocon'],
    pattern: /(?<!"")"[a-z]:\\[\w.]/gi,
    what: 'the backslashes of this path are read as escapes. Double them, or use /.',
  },
  {
    formats: ['properties'],
    pattern: /(?<=[=:\s"'])(?:[a-z]:|\\\\[\w.-]+|\.)\\(?!u[\da-f]{4})\w/gi,
    what: 'the backslashes of this path are read as escapes. Double them, or use /.',
  },
  {
    formats: ['properties', 'yaml'],
    pattern: /^[ \t]*(?:[\w.-]+ ?[=:])?[\u00a0\u200b]|^[\w.-]+[\u00a0\u200b]=/gm,
    what: 'this line has a no-break or other special space, which is read as part of a key or value.',
  },
  {
    formats: ['properties', 'yaml', 'hocon', 'env'],
    pattern: /[=:][ \t]*[“„‘][^\n“„‘]*[”“’][ \t]*$/gm,
    what: 'typographic quotes are read as part of the value. Use plain ones.',
  },
  {
    formats: ['properties'],
    pattern: /^[\w.-]+[ \t]*[=:][ \t]*(["'])[^\n"']*\1[ \t]*$/gm,
    what: 'these quotes are read as part of the value. Remove them, or put a backslash before each.',
  },
];
const COMMENT = /^\s*(?:[#!]|\/\/)/;

export function warnOfPitfalls(input: Pick<Input, 'name' | 'text' | 'warn'>, format: string): void {
  const { text } = input;
  for (const { formats, pattern, what } of PITFALLS) {
    if (!formats.includes(format)) continue;
    for (const { index } of text.matchAll(pattern)) {
      const before = text.slice(Math.max(0, index - 200), index);
      if (COMMENT.test(before.slice(before.lastIndexOf('\n') + 1))) continue;
      input.warn(`${placeOf(input, index)}: ${what}`);
      break;
    }
  }
}
