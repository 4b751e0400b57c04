import { setMaxListeners } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { checkDuration, invalidArgument, VerticleError } from '../../base/errors/index.js';
import { type AnyContext, type Config, errorReporter } from '../../core/runtime/index.js';
import { closeLayers, type Layer, openLayers, readLayers } from './layer.js';
import { checkWith } from './schema.js';
import { Subscription } from './subscription.js';
import type { ConfigEvent, ConfigOptions, LiveConfig } from './types.js';
import { freeze, merge, textsOf } from './values.js';

/**
 * Reads the stores, and keeps reading them. Rejects if the first read fails.
 *
 * @example
 * ```ts
 * import { openConfig } from 'verticle/config';
 * const config = await openConfig(ctx, { stores: [{ type: 'file', config: { path: 'app.yaml' } }] });
 * config.onChange(({ greeting }) => ctx.log.info(greeting));
 * ```
 */
export async function openConfig<Value = Config>(
  ctx: AnyContext,
  options: ConfigOptions<Value> = {},
): Promise<LiveConfig<Value>> {
  const report = errorReporter(ctx);
  const { scanPeriod = 5000, schema } = options;
  const period = scanPeriod < 0 ? 0 : checkDuration('scanPeriod', scanPeriod);
  if (schema !== undefined && !schema?.['~standard']) {
    throw invalidArgument('schema must be a Standard Schema, such as one from Zod.');
  }
  const config = new Live(ctx, await openLayers(ctx, options), schema, report);
  try {
    await config.start(period);
  } catch (error) {
    await config.close();
    throw error;
  }
  return config;
}

class Live<Value> implements LiveConfig<Value> {
  #current!: Value;
  /** What `#current` was made of. */
  #merged: unknown[] | undefined;
  #failure: Error | undefined;
  #running: Promise<Value> | undefined;
  #queued: Promise<Value> | undefined;
  #closed: Promise<void> | undefined;
  readonly #closing = new AbortController();
  readonly #onChange = new Set<(current: Value, previous: Value) => unknown>();
  readonly #onError = new Set<(error: Error) => unknown>();
  readonly #streams = new Set<Subscription<Value>>();
  readonly #undo: (() => void)[] = [];

  constructor(
    private readonly ctx: AnyContext,
    private readonly layers: Layer[],
    private readonly schema: ConfigOptions<Value>['schema'],
    private readonly report: (error: unknown) => void,
  ) {
    setMaxListeners(0, this.#closing.signal);
  }

  async start(period: number): Promise<void> {
    // Streams end when the stop begins, or a loop over one would hold the stop up.
    const drain = (): void => this.#endStreams();
    this.#undo.push(this.ctx.own({ name: 'config', drain, close: () => this.close() }));
    await this.read();
    if (period === 0) return;
    // The scan is not returned to the timer, or a stop would wait for a store that hangs.
    const timer = this.ctx.setPeriodic(period, () => {
      if (!this.#running) this.read().catch(() => undefined);
    });
    this.#undo.push(() => timer.cancel());
  }

  get current(): Value {
    return this.#current;
  }

  read(): Promise<Value> {
    if (this.#running) {
      // The scan that runs may have read too early for this caller. All such callers share the next.
      const next = (): Promise<Value> => {
        this.#queued = undefined;
        return this.read();
      };
      this.#queued ??= this.#running.then(next, next);
      return this.#queued;
    }
    this.#running = this.#scan().finally(() => {
      this.#running = undefined;
    });
    return this.#running;
  }

  onChange(listener: (current: Value, previous: Value) => unknown): () => void {
    this.#onChange.add(listener);
    return () => void this.#onChange.delete(listener);
  }

  onError(listener: (error: Error) => unknown): () => void {
    this.#onError.add(listener);
    return () => void this.#onError.delete(listener);
  }

  stream(): AsyncIterableIterator<ConfigEvent<Value>> {
    const stream: Subscription<Value> = new Subscription(() => this.#streams.delete(stream));
    this.#streams.add(stream);
    stream.push({ value: this.#current });
    if (this.#failure) stream.push({ error: this.#failure });
    if (this.#closed || this.ctx.signal.aborted) stream.end();
    return stream;
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    this.#closing.abort(new VerticleError('CLOSED', 'This config has been closed.'));
    this.#closed = closeLayers(this.layers);
    for (const undo of this.#undo) undo();
    this.#endStreams();
    return this.#closed;
  }

  #endStreams(): void {
    for (const stream of this.#streams) stream.end();
  }

  async #scan(): Promise<Value> {
    const { signal } = this.#closing;
    try {
      const layers = await readLayers(this.layers, signal);
      const merged = merge(layers);
      const made = [merged, this.schema && textsOf(merged)];
      if (!isDeepStrictEqual(made, this.#merged)) {
        const value = freeze(
          this.schema ? await checkWith(this.schema, merged) : (merged as Value),
        );
        signal.throwIfAborted();
        this.#accept(made, value);
      }
      signal.throwIfAborted();
    } catch (error) {
      if (this.#merged && !signal.aborted) this.#fail(error as Error);
      throw error;
    }
    if (this.#failure) this.ctx.log.info('The config can be read again');
    this.#failure = undefined;
    return this.#current;
  }

  #accept(merged: unknown[], value: Value): void {
    const previous = this.#current;
    const first = this.#merged === undefined;
    this.#merged = merged;
    if (!first && isDeepStrictEqual(value, previous)) return;
    this.#current = value;
    for (const stream of this.#streams) stream.push({ value });
    for (const listener of [...this.#onChange]) this.#call(() => listener(value, previous));
  }

  #fail(error: Error): void {
    if (error.message === this.#failure?.message) return;
    this.#failure = error;
    const { code } = Object(error);
    this.ctx.log.warn({ code }, `Keeping the last good config. ${error.message}`);
    for (const stream of this.#streams) stream.push({ error });
    for (const listener of [...this.#onError]) this.#call(() => listener(error));
  }

  #call(listener: () => unknown): void {
    (async () => listener())().catch(this.report);
  }
}
