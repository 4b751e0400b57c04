import { VerticleError } from '../../base/errors/index.js';
import type { LockGrant } from './backend.js';

const MAX_WAITERS = 100_000;

/** First come, first served. A lock takes memory only while it is held. */
export class MemoryLocks {
  readonly #waiters = new Map<string, Set<() => void>>();
  #lastToken = 0;

  async acquire(name: string, signal: AbortSignal): Promise<LockGrant> {
    const waiters = this.#waiters.get(name);
    if (!waiters) this.#waiters.set(name, new Set());
    else await waitInLine(name, waiters, signal);
    return { token: ++this.#lastToken, release: () => this.#passOn(name) };
  }

  #passOn(name: string): void {
    const [next] = this.#waiters.get(name) ?? [];
    if (next) next();
    else this.#waiters.delete(name);
  }
}

function waitInLine(name: string, waiters: Set<() => void>, signal: AbortSignal): Promise<void> {
  if (waiters.size >= MAX_WAITERS) {
    throw new VerticleError('LOCK_BUSY', `${MAX_WAITERS} callers already wait for lock "${name}".`);
  }
  return new Promise((resolve, reject) => {
    const leave = (): void => {
      waiters.delete(leave);
      signal.removeEventListener('abort', leave);
      if (signal.aborted) reject(signal.reason);
      else resolve();
    };
    waiters.add(leave);
    signal.addEventListener('abort', leave);
  });
}
