import { performance } from 'node:perf_hooks';
import type { Rules } from './settings.js';
import type { BreakerState } from './types.js';

/** `neither` is a call that was cancelled, or whose error was excused. */
export type Verdict = 'success' | 'failure' | 'neither';

export const REFUSED = -1;

/** What decides whether a call may run: a breaker's own circuit, or its copy of a shared one. */
export interface Circuit {
  readonly state: BreakerState;
  /** Changes with the state, so that a call admitted earlier can be told apart. */
  readonly epoch: number;
  readonly failures: number;
  setRules(rules: Rules): void;
  /** The epoch in which the call is admitted, or `REFUSED`. */
  admit(): number | Promise<number>;
  settle(epoch: number, verdict: Verdict): Promise<void> | void;
  open(): Promise<void> | void;
  reset(): Promise<void> | void;
  close(): Promise<void> | void;
}

/** Counts in slots of a second. */
class RollingCount {
  readonly #slots: { second: number; count: number }[] = [];
  #total = 0;

  add(count: number, window: number): void {
    this.#total = this.total(window) + count;
    const second = Math.floor(performance.now() / 1000);
    const last = this.#slots.at(-1);
    if (last?.second === second) last.count += count;
    else this.#slots.push({ second, count });
  }

  total(window: number): number {
    const oldest = Math.floor((performance.now() - window) / 1000);
    for (let first = this.#slots[0]; first && first.second < oldest; first = this.#slots[0]) {
      this.#total -= first.count;
      this.#slots.shift();
    }
    return this.#total;
  }

  clear(): void {
    if (this.#total === 0) return;
    this.#slots.length = 0;
    this.#total = 0;
  }
}

/** The state machine. It calls `onChange` after each change of state and each counted failure. */
export class LocalCircuit implements Circuit {
  state: BreakerState = 'CLOSED';
  epoch = 0;
  readonly #sinceSuccess = new RollingCount();
  readonly #failed = new RollingCount();
  readonly #succeeded = new RollingCount();
  #trialRuns = false;
  #openedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private rules: Rules,
    private readonly onChange: () => void,
  ) {}

  get failures(): number {
    return this.#sinceSuccess.total(this.rules.window);
  }

  setRules(rules: Rules): void {
    this.rules = rules;
    if (this.state === 'OPEN') this.#scheduleTrial();
  }

  admit(): number {
    if (this.state === 'CLOSED') return this.epoch;
    if (this.state === 'OPEN' || this.#trialRuns) return REFUSED;
    this.#trialRuns = true;
    return this.epoch;
  }

  settle(epoch: number, verdict: Verdict, count = 1): void {
    if (epoch !== this.epoch) return;
    const { window, failureRate } = this.rules;
    if (verdict === 'neither') this.#trialRuns = false;
    else if (verdict === 'failure') this.#fail();
    else if (this.state === 'HALF_OPEN') this.reset();
    else {
      this.#sinceSuccess.clear();
      if (failureRate <= 1) this.#succeeded.add(count, window);
    }
  }

  open(): void {
    this.#openedAt = performance.now();
    this.#scheduleTrial();
    this.#enter('OPEN');
  }

  reset(): void {
    clearTimeout(this.#timer);
    for (const window of [this.#sinceSuccess, this.#failed, this.#succeeded]) window.clear();
    this.#enter('CLOSED');
  }

  close(): void {
    clearTimeout(this.#timer);
    // Calls that still run can then start no timer.
    this.epoch++;
  }

  #fail(): void {
    const { window, maxFailures, failureRate, minCalls } = this.rules;
    this.#sinceSuccess.add(1, window);
    if (failureRate <= 1) this.#failed.add(1, window);
    const failed = this.#failed.total(window);
    const calls = failed + this.#succeeded.total(window);
    const tooOften = calls >= minCalls && failed / calls >= failureRate;
    if (this.state === 'HALF_OPEN' || this.failures >= maxFailures || tooOften) this.open();
    else this.onChange();
  }

  #scheduleTrial(): void {
    clearTimeout(this.#timer);
    const wait = Math.ceil(this.#openedAt + this.rules.resetTimeout - performance.now());
    if (wait === Infinity) return;
    this.#timer = setTimeout(() => this.#enter('HALF_OPEN'), Math.max(0, wait));
  }

  #enter(state: BreakerState): void {
    if (state === this.state) return;
    this.state = state;
    this.epoch++;
    this.#trialRuns = false;
    this.onChange();
  }
}
