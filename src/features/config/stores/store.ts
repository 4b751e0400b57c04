import type { AnyContext } from '../../../core/runtime/index.js';
import type { Origin } from '../formats/format.js';
import type { Format } from '../formats/index.js';
import type { Values } from '../values.js';
import type { StoreConfig } from './store-config.js';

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
