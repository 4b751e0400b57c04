const MAX_STATEMENT_LENGTH = 2000;

const OPERATION =
  /^[\s(]*(select|insert|update|delete|merge|with|create|alter|drop|truncate|call|pragma)\b/i;

/** A string or a comment that the cut at the limit has left open runs to the end, as does a nested comment. */
const NAME_OR_LITERAL = new RegExp(
  [
    String.raw`e'(?:[^'\\]|\\.?|'')*(?:'|$)`,
    String.raw`(?<name>"[^"]*"|\x60[^\x60]*\x60|[a-z_\x80-\uffff][\w$\x80-\uffff]*|\$\d+)`,
    `'(?:[^']|'')*(?:'|$)`,
    String.raw`(?<tag>\$[^\s$]*\$).*?(?:\k<tag>|$)`,
    String.raw`\d[\w.]*`,
    String.raw`(?<comment>--[^\n]*|/\*(?:(?!/\*).)*?\*/|/\*.*)`,
  ].join('|'),
  'gis',
);

/** The statement's first word, if it is a usual one. */
export function operationOf(sql: string): string | undefined {
  return OPERATION.exec(sql)?.[1]?.toUpperCase();
}

/** The statement with no comments, and `?` for each string or number that was written into its text. */
export function withoutLiterals(sql: string): string {
  return sql
    .slice(0, MAX_STATEMENT_LENGTH)
    .replace(NAME_OR_LITERAL, (_match, name, _tag, comment) => name ?? (comment ? '' : '?'));
}
