import {
  checkDuration,
  checkFunction,
  checkInteger,
  invalidArgument,
  VerticleError,
} from '../../base/errors/index.js';
import {
  type AnyContext,
  type ConsumerLookup,
  consumerLookup,
  errorReporter,
  exposeSamples,
  instanceInfo,
  type MetricSample,
} from '../../core/runtime/index.js';
import { BreakerCall, CallContext } from './call.js';
import { LocalCircuit } from './circuit.js';
import { Metrics, OUTCOMES } from './metrics.js';
import { checkChanges, checkOptions, checkSettings, DEFAULT_ADDRESS } from './settings.js';
import { SharedCircuit } from './shared-circuit.js';
import type {
  BreakerOptions,
  BreakerSettings,
  BreakerSnapshot,
  BreakerState,
  ExecuteOptions,
  Fallback,
  Operation,
} from './types.js';

const STATES: readonly BreakerState[] = ['CLOSED', 'OPEN', 'HALF_OPEN'];

/**
 * Stops calling a service that keeps failing, and tries it again later.
 *
 * @example
 * ```ts
 * import { CircuitBreaker } from 'verticle/breaker';
 * const breaker = new CircuitBreaker(ctx, 'prices', { maxFailures: 5, timeout: 2000 });
 * const reply = await breaker.execute(({ signal }) => fetch('http://127.0.0.1:8081', { signal }));
 * ```
 */
export class CircuitBreaker<Substitute = never> {
  readonly name: string;
  readonly #ctx: AnyContext;
  readonly #node: string;
  readonly #hasConsumer: ConsumerLookup['hasConsumer'];
  readonly #calls: CallContext;
  readonly #fallback: Fallback<Substitute> | undefined;
  readonly #listeners = new Set<{ state: BreakerState; listener: () => unknown }>();
  readonly #undo: (() => void)[] = [];
  #options: BreakerOptions<Substitute>;
  #announced: BreakerState = 'CLOSED';

  constructor(ctx: AnyContext, name: string, options: BreakerOptions<Substitute> = {}) {
    const { clustered, node } = instanceInfo(ctx);
    const { hasConsumer } = consumerLookup(ctx);
    const report = errorReporter(ctx);
    if (typeof name !== 'string' || name === '') throw invalidArgument('A breaker needs a name.');
    checkOptions(options, ctx);
    const settings = checkSettings(options);
    const period = checkDuration('notificationPeriod', options.notificationPeriod ?? 2000);
    const metrics = new Metrics(
      checkInteger('metricsRollingWindow', options.metricsRollingWindow ?? 10_000, 1),
      checkInteger('metricsRollingBuckets', options.metricsRollingBuckets ?? 10, 1, 1000),
    );
    this.name = name;
    this.#ctx = ctx;
    this.#hasConsumer = hasConsumer;
    this.#node = clustered ? node : 'local';
    this.#options = { ...options };
    this.#fallback = checkFunction('fallback', options.fallback);

    const changed = (): void => this.#changed();
    const circuit = options.shared
      ? new SharedCircuit(ctx, name, settings.rules, changed)
      : new LocalCircuit(settings.rules, changed);
    this.#calls = new CallContext(name, circuit, metrics, report, settings);
    this.#undo.push(ctx.own({ name: `circuit breaker ${name}`, close: () => this.close() }));
    this.#undo.push(exposeSamples(ctx, () => this.#samples()));
    if (period > 0 && options.notificationAddress !== null) {
      const timer = ctx.setPeriodic(period, () => this.#notify());
      this.#undo.push(() => timer.cancel());
    }
    this.#notify();
  }

  get state(): BreakerState {
    return this.#calls.circuit.state;
  }

  /** Failures in the window since the last success. */
  get failures(): number {
    return this.#calls.circuit.failures;
  }

  execute<Result, Own = Substitute>(
    operation: Operation<Result>,
    options?: ExecuteOptions<Own>,
  ): Promise<Result | Own> {
    return new Promise<unknown>((resolve, reject) => {
      if (typeof operation !== 'function') {
        throw invalidArgument('execute takes a function that makes the call, not its result.');
      }
      this.#checkInUse();
      options?.signal?.throwIfAborted();
      const fallback = checkFunction('fallback', options?.fallback) ?? this.#fallback;
      new BreakerCall(this.#calls, operation, fallback, options?.signal, resolve, reject).start();
    }) as Promise<Result | Own>;
  }

  /** Changes the given settings for later calls, and keeps the state. */
  configure(settings: BreakerSettings): void {
    this.#checkInUse();
    checkChanges(settings, this.#ctx);
    const options = { ...this.#options, ...settings };
    this.#calls.settings = checkSettings(options);
    this.#options = options;
    this.#calls.circuit.setRules(this.#calls.settings.rules);
  }

  /** Opens the circuit for `resetTimeout` from now. Only a shared one needs to be awaited. */
  async open(): Promise<void> {
    if (!this.#calls.closed) await this.#calls.circuit.open();
  }

  /** Closes the circuit and forgets its failures. Only a shared one needs to be awaited. */
  async reset(): Promise<void> {
    if (!this.#calls.closed) await this.#calls.circuit.reset();
  }

  onOpen(listener: () => unknown): () => void {
    return this.#listen('OPEN', listener);
  }

  onHalfOpen(listener: () => unknown): () => void {
    return this.#listen('HALF_OPEN', listener);
  }

  /** Called when the circuit closes again. */
  onClose(listener: () => unknown): () => void {
    return this.#listen('CLOSED', listener);
  }

  /** The state and metrics, as they are published. */
  snapshot(): BreakerSnapshot {
    const { settings, metrics } = this.#calls;
    const shown = (ms: number): number => (ms === Infinity ? -1 : ms);
    return {
      name: this.name,
      node: this.#node,
      state: this.state,
      failures: this.failures,
      timeout: shown(settings.rules.timeout),
      resetTimeout: shown(settings.rules.resetTimeout),
      metricRollingWindow: metrics.window,
      ...metrics.describe(),
    } as BreakerSnapshot;
  }

  /** Ends the breaker's life; `reset` is what closes its circuit. Calls that run may finish. */
  async close(): Promise<void> {
    if (this.#calls.closed) return;
    this.#calls.closed = true;
    this.#calls.tidy();
    for (const undo of this.#undo) undo();
    await this.#calls.circuit.close();
  }

  #checkInUse(): void {
    if (!this.#calls.closed) return;
    throw new VerticleError(
      'CLOSED',
      `Breaker "${this.name}" is no longer in use. Make a new one.`,
    );
  }

  #listen(state: BreakerState, listener: () => unknown): () => void {
    const entry = { state, listener: checkFunction('A listener', listener) };
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  #changed(): void {
    this.#notify();
    const { state } = this;
    if (state === this.#announced) return;
    this.#announced = state;
    for (const entry of [...this.#listeners]) {
      if (entry.state === state) (async () => entry.listener())().catch(this.#calls.report);
    }
  }

  #notify(): void {
    const { notificationAddress = DEFAULT_ADDRESS, notificationLocalOnly = true } = this.#options;
    if (notificationAddress === null) return;
    if (!this.#hasConsumer(notificationAddress, notificationLocalOnly)) return;
    this.#ctx.bus
      .publish(notificationAddress, this.snapshot(), { localOnly: notificationLocalOnly })
      // A listener that has fallen behind must not fail calls, and a later snapshot replaces this.
      .catch((err) => this.#ctx.log.debug({ err }, `A snapshot of breaker ${this.name} was lost`));
  }

  #samples(): MetricSample[] {
    const { name } = this;
    const totals = this.#calls.metrics.totals();
    return [
      ...STATES.map((state) => ({
        name: 'verticle_breaker_state',
        help: 'Circuit breakers that are in each state',
        kind: 'gauge' as const,
        labels: { name, state },
        value: Number(state === this.state),
      })),
      ...OUTCOMES.map((outcome) => ({
        name: 'verticle_breaker_calls_total',
        help: 'Calls through circuit breakers, by how they ended',
        kind: 'counter' as const,
        labels: { name, outcome },
        value: totals[outcome],
      })),
      ...(['success', 'failure'] as const).map((outcome) => ({
        name: 'verticle_breaker_fallbacks_total',
        help: 'Fallbacks that circuit breakers ran, by how they ended',
        kind: 'counter' as const,
        labels: { name, outcome },
        value: totals[`fallback_${outcome}`],
      })),
    ];
  }
}
