import { checkDuration, optionsCheck, VerticleError } from '../../base/errors/index.js';
import { withDeadline } from '../../base/util/index.js';
import { checkKey, type Owner, sharedCounter, sharedMap, sharedSet } from './collections.js';
import { NodeTables } from './copies.js';
import type { SharedCalls } from './service.js';
import { clusterTables, type Tables } from './tables.js';
import type { HeldLock, LockOptions, SharedData, SharedMap } from './types.js';
import { Versions } from './versions.js';

const DEFAULT_LOCK_TIMEOUT = 10_000;
const checkLockOptions = optionsCheck<LockOptions>('withLock', { timeout: true, signal: true });

/** One thread's access to shared data. */
export class SharedClient {
  readonly #attempts = new Map<number, { owner: object; name: string; lost: AbortController }>();
  readonly #ofNode: Tables;
  readonly #ofAll: Tables;
  #lastAttempt = 0;

  constructor(
    private readonly service: SharedCalls,
    { sharedVersions, clustered }: { sharedVersions: Int32Array; clustered: boolean },
  ) {
    this.#ofNode = new NodeTables(service, new Versions(sharedVersions));
    this.#ofAll = clustered ? clusterTables(service) : this.#ofNode;
  }

  /** Shared data for one verticle. Its locks go with `releaseAll(owner)`. */
  open(owner: Owner, local = false): SharedData {
    const tables = local ? this.#ofNode : this.#ofAll;
    const mapOf = <Value>(space: string): SharedMap<Value> => sharedMap(tables, space, owner);
    const nodeLocal = local ? undefined : this.open(owner, true);
    return {
      map: (name) => mapOf(`map:${checkKey('A name', name)}`),
      set: (name) => sharedSet(mapOf(`set:${checkKey('A name', name)}`)),
      counter: (name) => sharedCounter(mapOf('counters'), checkKey('A name', name)),
      withLock: (name, work, options) => this.#withLock(owner, local, name, work, options),
      get local(): SharedData {
        return nodeLocal ?? this;
      },
    };
  }

  lost(attempt: number): void {
    const held = this.#attempts.get(attempt);
    held?.lost.abort(new VerticleError('LOCK_LOST', `The lock "${held.name}" was lost.`));
  }

  releaseAll(owner: object): void {
    for (const [attempt, held] of this.#attempts) {
      if (held.owner !== owner) continue;
      this.lost(attempt);
      void this.#unlock(attempt);
    }
  }

  async #withLock<T>(
    owner: Owner,
    local: boolean,
    name: string,
    work: (lock: HeldLock) => T | Promise<T>,
    options: LockOptions = {},
  ): Promise<T> {
    checkLockOptions(options, owner.context);
    const { timeout = DEFAULT_LOCK_TIMEOUT, signal } = options;
    checkKey('A name', name);
    const wait = checkDuration('timeout', timeout);
    signal?.throwIfAborted();
    const attempt = ++this.#lastAttempt;
    const lost = new AbortController();
    this.#attempts.set(attempt, { owner, name, lost });
    try {
      const locked = this.service.lock(local, name, attempt);
      const token = await withDeadline(
        { timeout: wait, signal },
        () => timedOut(name, wait),
        locked,
      );
      return await work({
        token,
        // A signal is costly to make, and most holders never look at it.
        get signal(): AbortSignal {
          return lost.signal;
        },
      });
    } finally {
      await this.#unlock(attempt);
    }
  }

  async #unlock(attempt: number): Promise<void> {
    this.#attempts.delete(attempt);
    // The work is done by now, and a lease that cannot be released runs out by itself.
    await this.service.unlock(attempt).catch(() => undefined);
  }
}

function timedOut(name: string, wait: number): VerticleError {
  return new VerticleError(
    'LOCK_TIMEOUT',
    `Waited ${wait} ms for the lock "${name}". Hold it for less time, or raise the timeout.`,
  );
}
