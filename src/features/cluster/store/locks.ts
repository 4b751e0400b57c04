import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { VerticleError } from '../../../base/errors/index.js';
import { type LockGrant, type LockRequest, MemoryLocks } from '../../../core/shared/index.js';
import { digest } from '../digest.js';
import type { Bucket, Entry } from './bucket.js';

const SPACE = 'locks';
/** How often a waiter looks by itself, for a holder that has died or a notice that was lost. */
const POLL_PERIOD = 250;
/** How long a node that has just had the lock stands back for another that waits. */
const COURTESY = 10;
/** A holder gives up this share of the lease early: what the nodes' clocks may differ by. */
const MARGIN = 0.2;

/** A lock as this node has it in the bucket. */
interface Claim {
  readonly name: string;
  readonly holder: string;
  revision: number;
  /** When its last write that succeeded began, by `performance.now()`. */
  renewedAt: number;
}

/**
 * Locks as leases. A node's callers line up in memory, and only the first competes in the bucket.
 * The revision of the write that took the lock is its fencing token.
 */
export class BucketLocks {
  readonly #line = new MemoryLocks();

  constructor(private readonly bucket: Bucket) {}

  get #lease(): number {
    return this.bucket.streams.link.settings.lockLease;
  }

  async acquire(name: string, { signal, onLost }: LockRequest): Promise<LockGrant> {
    const { link } = this.bucket.streams;
    const turn = await this.#line.acquire(name, signal);
    const subject = `verticle.${link.settings.name}.lock.${digest(name)}`;
    const claim: Claim = { name, holder: JSON.stringify(randomUUID()), revision: 0, renewedAt: 0 };
    let wanted = false;
    let freed = new AbortController();
    const unsubscribe = link.subscribe(subject, (notice) => {
      if (notice.string() === 'free') freed.abort();
      else wanted = true;
    });
    const passOn = (): void => {
      unsubscribe();
      if (wanted) setTimeout(() => turn.release(), COURTESY);
      else turn.release();
    };
    try {
      while (!(await this.#take(claim))) {
        link.publish(subject, 'wanted');
        await sleep(POLL_PERIOD, undefined, { signal: freed.signal }).catch(() => undefined);
        freed = new AbortController();
        signal.throwIfAborted();
      }
    } catch (error) {
      passOn();
      throw error;
    }
    const token = claim.revision;
    const stopRenewing = this.#keep(claim, onLost);
    const release = async (): Promise<void> => {
      try {
        await stopRenewing();
        await this.#write(claim, () => undefined);
        link.publish(subject, 'free');
      } finally {
        passOn();
      }
    };
    return { token, release };
  }

  async #take(claim: Claim): Promise<boolean> {
    try {
      const { entry, revision } = await this.bucket.read(SPACE, claim.name);
      if (entry && entry.text !== claim.holder) return false;
      claim.revision = revision;
      // A write that was held up may have taken a lease that has run out already.
      return (await this.#renew(claim)) && this.#timeLeft(claim) > 0;
    } catch (error) {
      // The caller's own timeout says how long to wait for NATS.
      const outage = error instanceof VerticleError && error.code === 'CLUSTER_UNAVAILABLE';
      if (outage && !this.bucket.streams.link.closed) return false;
      throw error;
    }
  }

  /** Renews until the result is called, which resolves when no write is under way. */
  #keep(claim: Claim, onLost: () => void): () => Promise<unknown> {
    let renewal: Promise<unknown> | undefined;
    let ended = false;
    const end = (): void => {
      ended = true;
      clearInterval(renewing);
      clearTimeout(expiring);
    };
    const lose = (): void => {
      if (!ended) onLost();
      end();
    };
    let expiring = setTimeout(lose, this.#timeLeft(claim)).unref();
    const renewed = (kept: boolean): void => {
      clearTimeout(expiring);
      if (!kept) lose();
      else if (!ended) expiring = setTimeout(lose, this.#timeLeft(claim)).unref();
    };
    const renewing = setInterval(() => {
      renewal ??= this.#renew(claim)
        .then(renewed, () => undefined)
        .then(() => {
          renewal = undefined;
        });
    }, this.#lease / 5).unref();
    return async () => {
      end();
      await renewal;
    };
  }

  #timeLeft({ renewedAt }: Claim): number {
    return renewedAt + this.#lease * (1 - MARGIN) - performance.now();
  }

  #renew(claim: Claim): Promise<boolean> {
    return this.#write(claim, () => ({ text: claim.holder, expiresAt: Date.now() + this.#lease }));
  }

  /** Resolves to false if the lock is another's. */
  async #write(claim: Claim, next: () => Entry | undefined): Promise<boolean> {
    for (;;) {
      const began = performance.now();
      const written = await this.bucket.write(SPACE, claim.name, next(), claim.revision);
      if (typeof written === 'number') {
        Object.assign(claim, { revision: written, renewedAt: began });
        return true;
      }
      // What came between may be our own write, whose answer was lost.
      const { entry, revision } = await this.bucket.read(SPACE, claim.name);
      if (entry?.text !== claim.holder) return false;
      claim.revision = revision;
    }
  }
}
