/** Compiling costs as much as some hundred copies, so keys that keep changing pay little for it. Prime, to fall in with no rhythm. */
const MISSES_PER_COMPILE = 251;
const MAX_COPIERS = 500;
const MAX_KEYS = 64;
const MAX_KEY_LENGTH = 100;

export type FieldCopier<State> = (
  value: unknown,
  key: string,
  holder: object,
  depth: number,
  state: State,
) => unknown;

/** Gives nothing for an object of another prototype. */
type Copier<State> = (source: object, depth: number, state: State) => object | undefined;

/** The records whose keys begin alike. */
class Branch<State> {
  /** For those that have no more keys. */
  copier: Copier<State> | undefined = undefined;
  /** The way that was taken last, which saves looking it up. */
  lastKey = '';
  last: Branch<State> | undefined = undefined;
  readonly branches = new Map<string, Branch<State>>();

  turn(key: string): Branch<State> | undefined {
    this.lastKey = key;
    this.last = this.branches.get(key);
    return this.last;
  }
}

/**
 * Compiles an object literal for each list of keys that comes often. A spread is as fast only until
 * it has seen five kinds of record, as it has in any real program; from then on it is four times slower.
 */
export class RecordCopiers<State> {
  #root = new Branch<State>();
  #copiers = 0;
  #misses = 0;

  constructor(private readonly copyField: FieldCopier<State>) {}

  find(source: object): Copier<State> | undefined {
    let branch: Branch<State> | undefined = this.#root;
    for (const key in source) {
      branch = branch.lastKey === key ? branch.last : branch.turn(key);
      if (branch === undefined) return this.#miss(source);
    }
    return branch.copier ?? this.#miss(source);
  }

  #miss(source: object): undefined {
    if (++this.#misses < MISSES_PER_COMPILE) return;
    this.#misses = 0;
    const keys = Object.keys(source);
    const fits = (key: string): boolean => key.length <= MAX_KEY_LENGTH && key !== '__proto__';
    if (keys.length > MAX_KEYS || !keys.every(fits)) return;
    if (this.#copiers++ % MAX_COPIERS === 0) this.#root = new Branch();
    let branch = this.#root;
    for (const key of keys) {
      if (!branch.branches.has(key)) branch.branches.set(key, new Branch());
      branch = branch.turn(key) as Branch<State>;
    }
    branch.copier = this.#compile(keys);
  }

  /** As JSON, a key is a string literal and no code. */
  #compile(keys: string[]): Copier<State> | undefined {
    const fields = keys
      .map((key) => JSON.stringify(key))
      .map((key) => `${key}: field(source[${key}], ${key}, source, depth, state)`);
    // Once V8 has looked for a key, it knows the prototype without the call to its runtime.
    const code = `return (source, depth, state) =>
      'constructor' in source && Object.getPrototypeOf(source) === Object.prototype
        ? { ${fields.join(', ')} }
        : undefined;`;
    return compile<(field: FieldCopier<State>) => Copier<State>>('field', code)?.(this.copyField);
  }
}

/** A function of one parameter, unless Node was told to compile no text. */
export function compile<Compiled>(parameter: string, body: string): Compiled | undefined {
  try {
    return new Function(parameter, body) as Compiled;
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}
