import type { LockGrant, SharedBackend, TableOperation } from './backend.js';
import { MemoryBackend, type Reading } from './memory-backend.js';
import { Versions } from './versions.js';

/** What a thread may ask of shared data. `local` asks for this node's own. */
export interface SharedCalls {
  table(local: boolean, operation: TableOperation, args: unknown[]): unknown;
  /** Reads this node's own data, for a thread that keeps a copy. */
  read(space: string, key: string): Reading | undefined | Promise<Reading | undefined>;
  /** Resolves to the fencing token. The caller numbers its attempts. */
  lock(local: boolean, name: string, attempt: number): Promise<number>;
  /** Releases the lock, or stops waiting for it. */
  unlock(attempt: number): Promise<void>;
}

type LockAttempt = { waiting: AbortController; grant?: LockGrant };

/** Serves shared data to the threads, and knows which thread holds which lock. */
export class SharedService {
  readonly versions: Versions = new Versions();
  readonly #memory = new MemoryBackend(this.versions);
  cluster: SharedBackend | undefined;

  /** For one thread. `close` frees all that it held. */
  connect(onLost: (attempt: number) => void): { calls: SharedCalls; close(): void } {
    const backend = (local: boolean): SharedBackend => (!local && this.cluster) || this.#memory;
    const attempts = new Map<number, LockAttempt>();
    const calls: SharedCalls = {
      table: (local, operation, args) => {
        const target = backend(local);
        return Reflect.apply(target[operation], target, args);
      },
      read: (space, key) => this.#memory.read(space, key),
      async lock(local, name, id) {
        const attempt: LockAttempt = { waiting: new AbortController() };
        const { signal } = attempt.waiting;
        attempts.set(id, attempt);
        const grant = await backend(local).lock(name, { signal, onLost: () => onLost(id) });
        if (signal.aborted) await grant.release();
        else attempt.grant = grant;
        return grant.token;
      },
      async unlock(id) {
        const attempt = attempts.get(id);
        attempts.delete(id);
        if (attempt?.grant) await attempt.grant.release();
        else attempt?.waiting.abort();
      },
    };
    const close = (): void => {
      // A cluster's lease that cannot be released runs out by itself.
      for (const id of [...attempts.keys()]) calls.unlock(id).catch(() => undefined);
    };
    return { calls, close };
  }

  close(): void {
    this.#memory.close();
  }
}
