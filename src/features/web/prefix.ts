import { invalidArgument } from '../../base/errors/index.js';
import { decodeComponent, percentDecoded } from '../../io/http/index.js';
import { checkPrefix, type Segment, segmentsOf } from './pattern.js';

/** Takes a path as it was sent, and throws 400 for a bad escape. */
export type PathTest = (path: string) => boolean;

/** With none of these, a path is as it reads, but for its letter case. */
const NOT_PLAIN = /[^\w/.~:@,+=-]|\/[/.]|\.(?:\/|$)|::|^[^/]/;
/** With none of these in a decoded path, all readers agree on its segments. */
const AMBIGUOUS = /[%\\;#\0]|\/[/.]|[.\s](?:\/|$)|::/;

/**
 * Tests for the paths at or below a prefix, which is written as a route is. It may place a guard, so it
 * says yes if a route, a file system or a server behind this one could read the path that way.
 */
export function prefixMatcher(prefix: string): PathTest {
  const written = checkedSegments(checkPrefix(prefix));
  const wanted = written.flatMap(folded);
  const asRoute = expressionOf(written);
  const asNames = expressionOf(wanted);
  const covers: PathTest = (path) => {
    const segments = path.split('/').map(decodeComponent);
    if (asRoute.test(segments.map((one) => one.replaceAll('/', '\0')).join('/'))) return true;
    const all = namesOf(segments.join('/')).slice(1);
    const names = all.filter(Boolean);
    const climbs = names.includes('..');
    const keepsShape = all.length === segments.length - 1 && !all.slice(0, -1).includes('');
    if (keepsShape && !climbs) return asNames.test(`/${all.join('/')}`);
    return holds(names, wanted, climbs || segments.some((one) => one.includes(';')));
  };
  return (path) => {
    if (!NOT_PLAIN.test(path)) return asNames.test(path);
    if (!path.startsWith('/')) return path !== '*';
    const text = decodeComponent(path);
    const letters = withoutCase(text);
    if (!AMBIGUOUS.test(letters) && !/%2f/i.test(path)) {
      return asRoute.test(text) || asNames.test(letters);
    }
    // A route ends at a `#`, and a file's name does not.
    return covers(path) || (path.includes('#') && covers(path.slice(0, path.indexOf('#'))));
  };
}

function checkedSegments(prefix: string): Segment[] {
  const segments = segmentsOf(prefix);
  for (const [at, segment] of segments.entries()) {
    const fault = faultOf(segment, at === segments.length - 1);
    if (fault) throw invalidArgument(`The prefix ${prefix} is wrong: ${fault}.`);
  }
  const last = segments.at(-1);
  const optional = last?.text === '' && /^\*$|\?$/.test(last.rest);
  return optional ? segments.slice(0, -1) : segments;
}

function faultOf({ text, rest }: Segment, isLast: boolean): string | undefined {
  if (rest.startsWith('*') && (rest !== '*' || !isLast)) {
    return 'a * can only be its last character. It covers all below it with none, and :name stands for one segment';
  }
  if (rest.endsWith('?') && !isLast) return 'only its last parameter can be optional';
  if (rest.replace(/\\./g, '').split('(').length > rest.split(')').length)
    return 'a ( is left open';
  if (/[?#]/.test(text)) return 'a path has no query or fragment';
  if (/\{.*\}/.test(text)) return 'a parameter is written :name';
  if (!rest && /^\.\.?$/.test(text)) return 'it has a dot segment';
  return undefined;
}

/** A parameter stands for any text to the end of its segment, whatever a route would demand of it. */
function expressionOf(segments: readonly Segment[]): RegExp {
  const sources = segments.map(
    ({ text, rest }) => `/${text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}${rest && '[^/]*'}`,
  );
  return new RegExp(`^${sources.join('')}(?:/|$)`, 'i');
}

function folded({ text, rest }: Segment): Segment[] {
  // A letter in the parameter's place, so that a dot in front of it does not end the name.
  const names = namesOf(rest ? `${text}x` : text).filter(Boolean);
  const start = rest && names.pop()?.replace(/X$/, '');
  const whole = names.map((name) => ({ text: name, rest: '' }));
  return rest ? [...whole, { text: start ?? '', rest }] : whole;
}

/** The names in a path for the laxest of readers. One that such a reader skips is empty. */
function namesOf(path: string): string[] {
  return withoutCase(unescaped(unescaped(path)))
    .replace(/[;\0][^/\\]*/g, '')
    .replace(/::+/g, ':')
    .split(/[/\\]/)
    .map((name) => (name.trimEnd() === '..' ? '..' : name.replace(/(?<![.\s])[.\s]+$/, '')));
}

/**
 * For a path whose readers disagree on where its segments are: a parameter may stand for any number
 * of names, and with `skips` any name may be gone.
 */
function holds(names: readonly string[], wanted: readonly Segment[], skips: boolean): boolean {
  let next = 0;
  let free = skips;
  return wanted.every(({ text, rest }) => {
    const fits = (name = ''): boolean => (rest ? name.startsWith(text) : name === text);
    while (free && next < names.length && !fits(names[next])) next++;
    free ||= rest !== '';
    return text === '' || fits(names[next++]);
  });
}

function withoutCase(text: string): string {
  return text.normalize('NFD').toLowerCase().toUpperCase();
}

/** Leaves what is no escape as it is. */
function unescaped(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) => percentDecoded(run).toString());
}
