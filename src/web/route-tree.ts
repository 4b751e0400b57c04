import FindMyWay from 'find-my-way';
import { invalidArgument, messageOf } from '../errors/index.js';
import type { Params } from '../http/index.js';

export interface Match<T> {
  store: T;
  params: Params;
}

/** Finds the most specific of a set of path patterns. */
export class RouteTree<T> {
  // The head's size is the only limit on a parameter.
  readonly #tree = FindMyWay({ maxParamLength: Number.MAX_SAFE_INTEGER });

  /** Returns false, and adds nothing, if a pattern of the same shape is there. */
  add(pattern: string, value: T): boolean {
    try {
      if (this.#tree.hasRoute('GET', pattern)) return false;
      this.#tree.on('GET', pattern, () => undefined, value);
      return true;
    } catch (error) {
      throw invalidArgument(`The route ${pattern} is wrong: ${messageOf(error)}`);
    }
  }

  find(path: string): Match<T> | null {
    return this.#tree.find('GET', path) as Match<T> | null;
  }
}
