import { createRequire } from 'node:module';
import type Library from 'find-my-way';
import { invalidArgument, messageOf } from '../../base/errors/index.js';
import type { Params } from '../../io/http/index.js';

export interface Match<T> {
  store: T;
  params: Params;
}

type Tree = Library.Instance<Library.HTTPVersion.V1>;

// An import of CommonJS would first start Node's lexer for it, on every thread.
const FindMyWay: typeof Library = createRequire(import.meta.url)('find-my-way');

/** The head's size is the only limit on a parameter. */
const OPTIONS = { maxParamLength: Number.MAX_SAFE_INTEGER };
const SLASH = 47;
/** A compiled tree is faster only while its code fits the processor's cache. */
const MOST_COMPILED = 64;

/** Finds the most specific of a set of path patterns. */
export class RouteTree<T> {
  readonly #tree = FindMyWay(OPTIONS);
  /** The patterns again, with parameters that match no empty segment. Slower, so asked only then. */
  #strict: Tree | undefined;
  readonly #patterns: [string, T][] = [];
  #inUse = false;

  /** Returns false, and adds nothing, if a pattern of the same shape is there. */
  add(pattern: string, value: T): boolean {
    try {
      if (this.#tree.hasRoute('GET', pattern)) return false;
      this.#tree.on('GET', pattern, () => undefined, value);
      this.#patterns.push([pattern, value]);
      this.#strict = undefined;
      return true;
    } catch (error) {
      throw invalidArgument(`The route ${pattern} is wrong: ${messageOf(error)}`);
    }
  }

  find(path: string): Match<T> | null {
    if (!this.#inUse) {
      this.#inUse = true;
      if (this.#patterns.length <= MOST_COMPILED) this.#tree.compile();
    }
    const match = this.#tree.find('GET', path) as Match<T> | null;
    const hasGap = path.charCodeAt(path.length - 1) === SLASH || path.includes('//');
    if (!hasGap || !match || !hasEmptyParameter(match.params)) return match;
    this.#strict ??= this.#strictTree();
    return this.#strict.find('GET', path) as Match<T> | null;
  }

  #strictTree(): Tree {
    const tree = FindMyWay(OPTIONS);
    for (const [pattern, value] of this.#patterns) {
      const strict = pattern.replace(/\/:[^/:.(?-]+(?=\/|$)/g, '$&(^[^]+$)');
      if (!tree.hasRoute('GET', strict)) tree.on('GET', strict, () => undefined, value);
    }
    return tree;
  }
}

function hasEmptyParameter(params: Params): boolean {
  for (const name in params) if (params[name] === '' && name !== '*') return true;
  return false;
}
