import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { AnyContext, Config } from '../../core/runtime/index.js';

export type StoreType =
  | 'file'
  | 'json'
  | 'env'
  | 'sys'
  | 'http'
  | 'event-bus'
  | 'directory'
  | 'git'
  | 'configmap'
  | 'redis'
  | 'zookeeper'
  | 'consul'
  | 'spring-config-server'
  | 'vault';

export type FormatName = 'json' | 'properties' | 'yaml' | 'hocon' | 'env' | 'raw';

type Awaitable<Value> = Value | PromiseLike<Value>;

/** A store of your own, called for each scan. It gives the values, or text or bytes for its `format`. */
export type StoreFunction = (request: {
  ctx: AnyContext;
  config: Config;
  /** Aborts when the read times out, or the config closes. */
  signal: AbortSignal;
}) => Awaitable<Config | string | Uint8Array>;

/** A format of your own. `text` is decoded, and its lines end in `\n`. */
export type FormatFunction = (
  text: string,
  source: { name: string; bytes: Buffer; config: Config },
) => Awaitable<Config>;

export interface StoreOptions {
  type: StoreType | (string & {}) | StoreFunction;
  /** Default: by a file's extension, else `json`. */
  format?: FormatName | (string & {}) | FormatFunction | undefined;
  /** If it fails, it is logged and gives nothing. Default false. */
  optional?: boolean | undefined;
  /** The options of the store and of its format, under Vert.x's names. */
  config?: Config | undefined;
  /** Milliseconds for one read; 0 for no limit. Default 10000; 3000 for `http` and Spring; 60000 for `git`. */
  timeout?: number | undefined;
}

export interface ConfigOptions<Value = Config> {
  /** Later stores win. */
  stores?: readonly StoreOptions[] | undefined;
  /** Puts the default stores before `stores`. Default: only if there is no `stores`. */
  includeDefaultStores?: boolean | undefined;
  /** Milliseconds between scans; 0 or -1 for none. Default 5000. */
  scanPeriod?: number | undefined;
  /** Checks the merged values, and gives them their type. */
  schema?: StandardSchemaV1<unknown, Value> | undefined;
}

export type ConfigEvent<Value = Config> =
  | { readonly value: Value; readonly error?: undefined }
  | { readonly value?: undefined; readonly error: Error };

export interface LiveConfig<Value = Config> {
  /** The last good value. It is frozen, and is replaced as a whole. */
  readonly current: Value;
  /** Reads every store anew. If that fails it rejects, and `current` stays. */
  read(): Promise<Value>;
  /** Called after each real change. Returns an undo. */
  onChange(listener: (current: Value, previous: Value) => unknown): () => void;
  /** Called when a reload fails for a new reason. Returns an undo. */
  onError(listener: (error: Error) => unknown): () => void;
  /** The current value at once, then changes and errors, until the config closes. */
  stream(): AsyncIterableIterator<ConfigEvent<Value>>;
  close(): Promise<void>;
}
