import { fileURLToPath } from 'node:url';
import { invalidArgument } from '../../../base/errors/index.js';
import { isPlainObject, own } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { Format } from '../formats/index.js';
import type { Origin } from '../text.js';
import type { Values } from '../values.js';

export interface Store {
  /** For messages, such as `file conf/app.json`. It holds no secret. */
  readonly name: string;
  /** Whether all of its values are secrets. */
  readonly secret?: boolean;
  read(signal: AbortSignal): Values | Promise<Values>;
  close?(): unknown;
}

/** What a store is made from. */
export interface StoreContext {
  readonly ctx: AnyContext;
  readonly options: StoreConfig;
  readonly format: Format | undefined;
  /** By the store's format and options, unless others are given. */
  parse(
    content: string | Uint8Array,
    origin: Pick<Origin, 'name' | 'signal'> & Partial<Origin>,
    format?: Format,
  ): Promise<Values>;
}

export type OpenStore = (context: StoreContext) => Store | Promise<Store>;

/** A store's `config`, checked as it is read. No message shows a value, which may be a secret. */
export class StoreConfig {
  constructor(
    private readonly type: string,
    readonly all: Values,
  ) {}

  /** A number counts as text, since config files make one of a password like `1234`. */
  text(key: string): string | undefined {
    const value = this.#get(key);
    if (value === undefined || typeof value === 'string') return value;
    if (typeof value === 'number' || value instanceof URL) return String(value);
    throw this.wrong(key, 'text');
  }

  required(key: string): string {
    const text = this.text(key);
    if (text) return text;
    throw invalidArgument(`The ${this.type} store needs "${key}" in its config.`);
  }

  /** A path, or a `file:` URL. */
  path(key: string): string {
    const text = this.required(key);
    return text.startsWith('file://') ? fileURLToPath(text) : text;
  }

  number(key: string): number | undefined {
    const value = this.#get(key);
    if (value === undefined) return value;
    if (/^\d+$/.test(String(value))) return Number(value);
    throw this.wrong(key, 'a whole number, 0 or more');
  }

  flag(key: string): boolean | undefined {
    const value = this.#get(key);
    if (value === undefined || typeof value === 'boolean') return value;
    throw this.wrong(key, 'true or false');
  }

  list(key: string): unknown[] | undefined {
    const value = this.#get(key);
    if (value === undefined || Array.isArray(value)) return value;
    throw this.wrong(key, 'a list');
  }

  /** The options inside another. None if it is absent. */
  within(key: string, value: unknown = this.#get(key) ?? {}): StoreConfig {
    if (isPlainObject(value)) return new StoreConfig(`${this.type} (${key})`, value);
    throw this.wrong(key, 'an object');
  }

  wrong(key: string, wanted: string): Error {
    return invalidArgument(`"${key}" of the ${this.type} store must be ${wanted}.`);
  }

  #get(key: string): unknown {
    return own(this.all, key) ?? undefined;
  }
}
