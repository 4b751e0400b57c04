import { invalidArgument } from '../../base/errors/index.js';

/** One segment of a path pattern. */
export interface Segment {
  /** The fixed text that it starts with. */
  text: string;
  /** What follows that text, as written: nothing, `*`, or a parameter and all after it. */
  rest: string;
}

/** Splits a pattern as the route tree does, for which a slash in a parameter's expression is none. */
export function segmentsOf(pattern: string): Segment[] {
  const segments: Segment[] = [];
  let depth = 0;
  for (const [token] of pattern.matchAll(/::|\\[()\\]|./gs)) {
    const last = segments.at(-1);
    if (!last || (token === '/' && depth === 0)) segments.push({ text: '', rest: '' });
    else if (last.rest || token === ':' || token === '*') {
      last.rest += token;
      if (token === '(') depth++;
      else if (token === ')' && depth > 0) depth--;
    } else last.text += token === '::' ? ':' : token;
  }
  return segments;
}

/** Takes a prefix off a path by segments, since it may hold parameters and escapes. */
export function pathBelow(prefix: string): (path: string) => string {
  const start = new RegExp(`^(?:/[^/#]*){${segmentsOf(prefix).length}}/?([^#]*)`);
  return (path) => `/${start.exec(path)?.[1] ?? ''}`;
}

/** Whether `prefix` is more specific than `pattern` where they first differ, as in a choice of routes. */
export function outranks(prefix: string, pattern: string): boolean {
  const others = segmentsOf(pattern);
  for (const [at, own] of segmentsOf(prefix).entries()) {
    const other = others[at];
    if (!other) return false;
    if (own.text === other.text && kindOf(own) === kindOf(other)) continue;
    if (!other.rest || !own.text.toLowerCase().startsWith(other.text.toLowerCase())) return false;
    return own.text.length > other.text.length || kindOf(own) < kindOf(other);
  }
  return false;
}

function kindOf({ rest }: Segment): number {
  return rest === '' ? 0 : rest === '*' ? 2 : 1;
}

export function checkPath(path: string): string {
  if (typeof path === 'string' && path.startsWith('/')) return path;
  throw invalidArgument(`A path starts with a slash, but ${JSON.stringify(path)} does not.`);
}

/** With no final slash or `/*`, since a prefix covers all that is below it anyway. */
export function checkPrefix(prefix: string): string {
  return checkPath(prefix).replace(/\/\*?$/, '');
}
