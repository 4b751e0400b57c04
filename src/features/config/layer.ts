import {
  checkDuration,
  invalidArgument,
  messageOf,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import { deadline, isPlainObject } from '../../base/util/index.js';
import { type AnyContext, instanceInfo } from '../../core/runtime/index.js';
import { isMissing, readFile } from './files.js';
import { checkFormat, parse } from './formats/index.js';
import { kindOf } from './stores/index.js';
import { checkKeys } from './stores/keys.js';
import { type Store, StoreConfig, type StoreContext } from './stores/store.js';
import type { ConfigOptions, StoreOptions } from './types.js';
import { checkValues, type Values } from './values.js';

/** A read that ignores its signal holds back the next for this many timeouts. */
const PATIENCE = 10;

const checkOptions = optionsCheck<ConfigOptions>('openConfig', {
  stores: true,
  includeDefaultStores: true,
  scanPeriod: true,
  schema: true,
});
const checkStore = optionsCheck<StoreOptions>('A config store', {
  type: true,
  format: true,
  optional: true,
  config: true,
  timeout: true,
});

/** One store in use, with its timeout and its way to fail. */
export class Layer {
  /** What it last gave. */
  values: Values = {};
  #hasRead = false;
  #complaint: string | undefined;
  #overdue: { until: number } | undefined;

  private constructor(
    private readonly ctx: AnyContext,
    readonly store: Store,
    private readonly definition: Definition,
    private readonly timeout: number,
  ) {}

  static async open(ctx: AnyContext, definition: Definition): Promise<Layer> {
    const { type, config = {} } = Object(definition) as StoreOptions;
    const kind = kindOf(type);
    if (!isPlainObject(config)) throw invalidArgument(`The config of a store must be an object.`);
    const options = new StoreConfig(typeof type === 'string' ? type : 'custom', config);
    const format = checkFormat(definition.format);
    if (typeof type === 'string') checkKeys(type, config, format, ctx);
    const inner = kind.ownsConfig ? undefined : options.number('timeout');
    const timeout = checkDuration('timeout', definition.timeout ?? inner ?? kind.timeout ?? 10_000);
    const warned = new Set<string>();
    const warn = (message: string): void => {
      if (!warned.has(message)) ctx.log.warn(message);
      warned.add(message);
    };
    const context: StoreContext = {
      ctx,
      options,
      format,
      parse: (content, origin, chosen = format) =>
        parse(content, chosen, { config, readFile, warn, ...origin }),
    };
    const store = await (await kind.load()).default(context);
    const named = definition.name ? { ...store, name: definition.name } : store;
    return new Layer(ctx, named, definition, timeout);
  }

  /** An optional store that can be reached, but has turned to nonsense, fails like any other. */
  async read(closing: AbortSignal): Promise<void> {
    try {
      this.values = checkValues(await this.#readInTime(closing), this.store.name);
      this.#hasRead = true;
      this.#complaint = undefined;
    } catch (thrown) {
      closing.throwIfAborted();
      const error = this.#explain(thrown);
      const spoilt = this.#hasRead && /^CONFIG_(?:SYNTAX|INCOMPLETE|LIMIT)$/.test(error.code);
      if (!this.definition.optional || spoilt) throw error;
      const expected = this.definition.mayBeAbsent && isMissing(thrown);
      if (!expected && error.message !== this.#complaint) {
        this.ctx.log.warn(
          { code: error.code },
          `An optional store gives nothing. ${error.message}`,
        );
      }
      this.#complaint = error.message;
      this.#hasRead = false;
      this.values = {};
    }
  }

  async #readInTime(closing: AbortSignal): Promise<Values> {
    const { timeout, store } = this;
    const late = (): Error =>
      new VerticleError('CONFIG_TIMEOUT', `The store ${store.name} took over ${timeout} ms.`);
    if (this.#overdue && this.#overdue.until > Date.now()) throw late();
    closing.throwIfAborted();
    const aborter = new AbortController();
    const running = { until: Date.now() + timeout * PATIENCE };
    this.#overdue = running;
    return new Promise((resolve, reject) => {
      const giveUp = (reason: unknown): void => {
        reject(reason);
        aborter.abort(reason);
      };
      const cancel = deadline({ timeout, signal: closing }, giveUp, late);
      (async () => store.read(aborter.signal))()
        .finally(() => {
          running.until = 0;
          cancel();
        })
        .then(resolve, reject);
    });
  }

  #explain(cause: unknown): VerticleError {
    if (cause instanceof VerticleError && /^CONFIG_|^INVALID_ARGUMENT$/.test(cause.code))
      return cause;
    const why = (messageOf(cause) || String(Object(cause).code)).replace(/\.$/, '');
    return new VerticleError('CONFIG_STORE', `Cannot read ${this.store.name}: ${why}.`, { cause });
  }
}

interface Definition extends StoreOptions {
  name?: string;
  /** Its absence is not worth a log line. */
  mayBeAbsent?: boolean;
}

function defaultStores(ctx: AnyContext): Definition[] {
  const named = process.env.VERTX_CONFIG_PATH || instanceInfo(ctx).properties['vertx-config-path'];
  const path = named?.trim() || 'conf/config.json';
  return [
    { type: 'json', name: 'verticle config', config: isPlainObject(ctx.config) ? ctx.config : {} },
    { type: 'sys' },
    { type: 'env' },
    { type: 'file', optional: true, mayBeAbsent: !named, config: { path } },
  ];
}

export async function openLayers(
  ctx: AnyContext,
  options: ConfigOptions<unknown>,
): Promise<Layer[]> {
  const { stores = [], includeDefaultStores = options.stores === undefined } = options;
  if (!Array.isArray(stores)) throw invalidArgument('stores must be a list.');
  checkOptions(options, ctx);
  for (const store of stores) checkStore(store, ctx);
  const layers: Layer[] = [];
  try {
    for (const definition of [...(includeDefaultStores ? defaultStores(ctx) : []), ...stores]) {
      layers.push(await Layer.open(ctx, definition));
    }
  } catch (error) {
    await closeLayers(layers);
    throw error;
  }
  return layers;
}

/** Reads side by side, and waits for all before it fails, so that no read outlives its scan. */
export async function readLayers(layers: Layer[], closing: AbortSignal): Promise<Values[]> {
  for (const result of await Promise.allSettled(layers.map((layer) => layer.read(closing)))) {
    if (result.status === 'rejected') throw result.reason;
  }
  return layers.map(({ values }) => values);
}

export async function closeLayers(layers: Layer[]): Promise<void> {
  await Promise.all(layers.map(({ store }) => store.close?.()));
}
