import { performance } from 'node:perf_hooks';
import { checkDuration, VerticleError } from '../../base/errors/index.js';
import { Deadlines, type Expiring, type TimeoutList } from '../../base/util/index.js';
import { type Circuit, REFUSED, type Verdict } from './circuit.js';
import type { Metrics, Outcome } from './metrics.js';
import type { Settings } from './settings.js';
import type { Attempt, Fallback, Operation } from './types.js';

/** What the calls of one breaker have in common. */
export class CallContext {
  readonly deadlines: Deadlines = new Deadlines();
  running = 0;
  closed = false;

  constructor(
    readonly name: string,
    readonly circuit: Circuit,
    readonly metrics: Metrics,
    readonly report: (error: unknown) => void,
    public settings: Settings,
  ) {}

  /** Calls that run when the breaker closes keep their timeouts. */
  tidy(): void {
    if (this.closed && this.running === 0) this.deadlines.close();
  }
}

/** An `AbortController` costs more than the rest of a call, so it is made only when asked for. */
class LazyAttempt implements Attempt {
  #controller: AbortController | undefined;

  constructor(
    readonly retry: number,
    readonly deadline: number,
  ) {}

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  abort(reason: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }
}

/** One `execute`: its admission, its attempts and its fallback. */
export class BreakerCall implements Expiring {
  due = 0;
  timeoutList: TimeoutList | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;
  readonly #settings: Settings;
  #epoch = REFUSED;
  #startedAt = 0;
  /** The attempt whose result is still wanted. */
  #attempt: LazyAttempt | undefined;
  #pause: NodeJS.Timeout | undefined;
  #ended = false;

  constructor(
    private readonly calls: CallContext,
    private readonly operation: Operation<unknown>,
    private readonly fallback: Fallback<unknown> | undefined,
    private readonly signal: AbortSignal | undefined,
    private readonly resolve: (value: unknown) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    this.#settings = calls.settings;
  }

  start(): void {
    const { calls } = this;
    const { maxConcurrent } = this.#settings;
    // Any other state admits one call at most, and its refusals should say that it is open.
    if (calls.running >= maxConcurrent && calls.circuit.state === 'CLOSED') {
      calls.metrics.count('rejected');
      const text = `Breaker "${calls.name}" already runs ${maxConcurrent} calls. Try again later, or raise maxConcurrent.`;
      this.#fallBack(new VerticleError('BREAKER_FULL', text));
      return;
    }
    this.signal?.addEventListener('abort', this);
    calls.running++;
    const admitted = calls.circuit.admit();
    if (typeof admitted === 'number') this.#begin(admitted);
    else void admitted.then((epoch) => this.#begin(epoch));
  }

  /** The caller's signal has aborted. */
  handleEvent(): void {
    const attempt = this.#attempt;
    const reason = this.signal?.reason;
    void this.#end('cancelled', 'neither');
    attempt?.abort(reason);
    this.reject(reason);
  }

  expire(): void {
    const attempt = this.#attempt;
    if (!attempt) return;
    const text = `operation timeout: a call through breaker "${this.calls.name}" took over ${this.#settings.rules.timeout} ms.`;
    const error = new VerticleError('BREAKER_TIMEOUT', text);
    attempt.abort(error);
    this.#failed(attempt, error, 'timeout');
  }

  #begin(epoch: number): void {
    if (this.#ended) void this.calls.circuit.settle(epoch, 'neither');
    else if (epoch === REFUSED) {
      void this.#end('short_circuited', 'neither');
      const text = `open circuit: breaker "${this.calls.name}" refuses calls until its service recovers.`;
      this.#fallBack(new VerticleError('BREAKER_OPEN', text));
    } else {
      this.#epoch = epoch;
      this.#run(0);
    }
  }

  #run(retry: number): void {
    const { operation } = this;
    const { timeout } = this.#settings.rules;
    const now = performance.now();
    const attempt = new LazyAttempt(retry, now + timeout);
    this.#attempt = attempt;
    if (retry === 0) this.#startedAt = now;
    if (timeout !== Infinity) this.calls.deadlines.start(this, timeout, now);
    try {
      Promise.resolve(operation(attempt)).then(
        (value) => this.#succeeded(attempt, value),
        (error) => this.#failed(attempt, error, 'failure'),
      );
    } catch (error) {
      this.#failed(attempt, error, 'exception');
    }
  }

  /** No timer fires while the thread is busy, so a result can come first and still be late. */
  #counts(attempt: LazyAttempt): boolean {
    if (attempt === this.#attempt && performance.now() > attempt.deadline) this.expire();
    return attempt === this.#attempt;
  }

  #succeeded(attempt: LazyAttempt, value: unknown): void {
    if (!this.#counts(attempt)) return;
    const recorded = this.#end('success', 'success');
    this.resolve(recorded ? recorded.then(() => value) : value);
  }

  #failed(attempt: LazyAttempt, error: unknown, outcome: Outcome): void {
    if (outcome === 'timeout' ? attempt !== this.#attempt : !this.#counts(attempt)) return;
    this.#attempt = undefined;
    this.timeoutList?.remove(this);
    const retry = attempt.retry + 1;
    if (outcome !== 'timeout' && this.#excuses(error)) {
      after(this.#end('excused', 'neither'), () => this.reject(error));
    } else if (retry <= this.#settings.maxRetries && this.#stillClosed()) {
      const delay = this.#delayBefore(retry, error);
      if (this.#ended) return;
      this.#pause = setTimeout(() => {
        if (this.#stillClosed()) this.#run(retry);
        else this.#giveUp(error, outcome);
      }, delay);
    } else this.#giveUp(error, outcome);
  }

  #giveUp(error: unknown, outcome: Outcome): void {
    after(this.#end(outcome, 'failure'), () => {
      if (this.#settings.fallbackOnFailure) this.#fallBack(error);
      else this.reject(error);
    });
  }

  #stillClosed(): boolean {
    const { circuit, closed } = this.calls;
    return !closed && circuit.state === 'CLOSED' && circuit.epoch === this.#epoch;
  }

  #excuses(error: unknown): boolean {
    const { isFailure } = this.#settings;
    try {
      return isFailure !== undefined && !isFailure(error);
    } catch (fault) {
      this.calls.report(fault);
      return false;
    }
  }

  #delayBefore(retry: number, error: unknown): number {
    try {
      return checkDuration('A retry delay', this.#settings.retryDelay?.(retry, error) ?? 0);
    } catch (fault) {
      this.calls.report(fault);
      return 0;
    }
  }

  /** Gives a promise if the circuit is shared, and has yet to hear of it. */
  #end(outcome: Outcome, verdict: Verdict): Promise<void> | void {
    if (this.#ended) return;
    const { calls } = this;
    this.#ended = true;
    this.#attempt = undefined;
    this.timeoutList?.remove(this);
    if (this.#pause) clearTimeout(this.#pause);
    this.signal?.removeEventListener('abort', this);
    calls.running--;
    calls.tidy();
    calls.metrics.count(outcome, this.#epoch === REFUSED ? undefined : this.#startedAt);
    return calls.circuit.settle(this.#epoch, verdict);
  }

  #fallBack(error: unknown): void {
    const { fallback, calls } = this;
    if (!fallback) {
      this.reject(error);
      return;
    }
    (async () => fallback(error))().then(
      (value) => {
        calls.metrics.count('fallback_success');
        this.resolve(value);
      },
      (fault) => {
        calls.metrics.count('fallback_failure');
        this.reject(fault);
      },
    );
  }
}

function after(recorded: Promise<void> | void, next: () => void): void {
  if (recorded) void recorded.then(next);
  else next();
}
