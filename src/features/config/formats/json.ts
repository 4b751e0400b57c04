import { parseExactly } from '../convert.js';
import { type Source, syntaxErrorAt } from '../text.js';

const COMMENT = /\/\/[^\n]*|\/\*.*?(?:\*\/|$)/gs;

/** JSON, and JSON5 where that fails: comments, unquoted keys, single quotes, trailing commas. */
export default async function parseJson({ name, text }: Source): Promise<unknown> {
  try {
    return parseExactly(text);
  } catch {
    const unclosed = (comment: string): boolean => comment[1] === '*' && !comment.endsWith('*/');
    if (text.replace(COMMENT, (comment) => (unclosed(comment) ? '*' : '')).trim() === '') return {};
  }
  const { default: json5 } = await import('json5');
  try {
    return parseExactly(text, json5.parse);
  } catch (error) {
    const { message, lineNumber, columnNumber } = Object(error);
    if (lineNumber === undefined) throw error;
    const what = message.replace(/^JSON5: | at \d+:\d+$/g, '');
    if (columnNumber > 0) throw syntaxErrorAt(name, lineNumber, columnNumber, what);
    // The library counts a line break as column 0 of the line after it.
    const line = Math.max(1, lineNumber - 1);
    throw syntaxErrorAt(name, line, (text.split('\n')[line - 1]?.length ?? 0) + 1, what);
  }
}
