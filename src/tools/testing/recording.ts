import { checkDuration, optionsCheck, VerticleError } from '../../base/errors/index.js';
import { deadline } from '../../base/util/index.js';

export interface WaitOptions<T> {
  /** Takes only an item that this is true of. */
  where?: (item: T) => unknown;
  /** In milliseconds; 0 waits without end. Default 10000. */
  timeout?: number;
}

const checkOptions = optionsCheck<WaitOptions<unknown>>('A wait', { where: true, timeout: true });

/** Keeps all that arrives, so that a test may ask before or after it has. */
export interface Recording<T> {
  readonly received: readonly T[];
  /** The first item that no earlier call has taken. */
  next(options?: WaitOptions<T>): Promise<T>;
}

interface Waiter {
  look(): void;
  fail(error: unknown): void;
}

export class Recorder<T> implements Recording<T> {
  readonly received: T[] = [];
  readonly #taken = new Set<number>();
  readonly #waiters = new Set<Waiter>();

  constructor(private readonly what: string) {}

  add(item: T): void {
    this.received.push(item);
    for (const waiter of this.#waiters) waiter.look();
  }

  next(options: WaitOptions<T> = {}): Promise<T> {
    checkOptions(options);
    const { where = () => true, timeout = 10_000 } = options;
    let cancel: (() => void) | undefined;
    const late = (): Error => {
      const text = `Waited ${timeout} ms for ${this.what}; ${this.received.length} others came.`;
      return new VerticleError('WAIT_TIMEOUT', text);
    };
    return new Promise<T>((resolve, reject) => {
      const fail = (error: unknown): void => {
        this.#waiters.delete(waiter);
        reject(error);
      };
      const look = (): void => {
        try {
          const at = this.received.findIndex((item, i) => !this.#taken.has(i) && where(item));
          if (at < 0) return;
          this.#taken.add(at);
          this.#waiters.delete(waiter);
          resolve(this.received[at] as T);
        } catch (error) {
          fail(error);
        }
      };
      const waiter = { look, fail };
      cancel = deadline({ timeout: checkDuration('timeout', timeout) }, fail, late);
      this.#waiters.add(waiter);
      look();
    }).finally(() => cancel?.());
  }

  /** Fails the waits that are still open, and names them. */
  close(): string[] {
    return [...this.#waiters].map(({ fail }) => {
      fail(new VerticleError('CLOSED', `The test kit closed during a wait for ${this.what}.`));
      return `a wait for ${this.what}`;
    });
  }
}
