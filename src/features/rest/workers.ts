import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import type { ReplyError } from '../../base/errors/index.js';
import type { Message } from '../../core/bus/index.js';
import type { Context } from '../../core/runtime/index.js';
import type { DatabaseOptions } from '../../io/sql/index.js';
import { addressOf, type GroupSpec } from './definitions.js';

/** The deployer's own config, and beside it how to reach the database and where to listen. */
export interface WorkerConfig {
  $database: DatabaseOptions;
  /** @internal The deployer's `PG…` variables, which complete a URL. Each thread has its own. */
  $variables?: NodeJS.ProcessEnv;
  $pool: string;
}

export interface WorkerSetup {
  module: URL;
  instances: number;
  database: DatabaseOptions;
  groups: GroupSpec[];
}

/** How long a worker whose thread has died is passed over, in milliseconds. */
const RESTART_PAUSE = 100;
const LOCAL = { localOnly: true };
/** No timeout: a worker is busy for as long as its call runs, even if the caller has given up. */
const OPTIONS = { ...LOCAL, timeout: 0 };

/** Runs a call on a worker, and resolves when that is free again. */
type BlockingCall = (worker: string) => Promise<void>;

export function workerName(pool: string, instance: number): string {
  return `${pool}.${instance}`;
}

/**
 * Deploys the workers, and holds each blocking call until one is free. Dealt out in turn, a call
 * would wait behind a blocked one.
 */
export async function serveWorkers(ctx: Context, setup: WorkerSetup): Promise<void> {
  const { module, instances, database, groups } = setup;
  const name = `${INTERNAL_PREFIX}rest.${randomUUID()}`;
  const variables = Object.entries(process.env).filter(([key]) => /^PG[A-Z_]+$/.test(key));
  const $variables = Object.fromEntries(variables);
  const config = { ...ctx.config, $database: database, $variables, $pool: name };
  await ctx.deploy<WorkerConfig>(module, { worker: true, instances, config });

  const addresses = groups.flatMap((group) =>
    Object.keys(group.endpoints)
      .filter((endpoint) => group.endpoints[endpoint]?.blocking)
      .map((endpoint) => addressOf(group, endpoint)),
  );
  // The worker has logged it already.
  ctx.onError((err) => ctx.log.debug({ err }, 'A blocking call failed'));
  const pool = new WorkerPool(ctx, name, `${INTERNAL_PREFIX}rest.short.${addresses[0]}`, instances);
  await Promise.all(
    addresses.map((address) => ctx.bus.consumer(address, (call) => pool.run(call)).ready),
  );
}

/** One instance's workers. Those that are idle are lent to the other instances of this node. */
class WorkerPool {
  readonly #free: string[];
  /** The `concurrency` of the endpoints' consumers bounds this. */
  readonly #waiting: BlockingCall[] = [];
  /** The pools that are short of workers, each with the message that last said so. */
  readonly #short = new Map<string, Message>();

  constructor(
    private readonly ctx: Context,
    private readonly name: string,
    private readonly shortages: string,
    size: number,
  ) {
    this.#free = Array.from({ length: size }, (_, instance) => workerName(name, instance));
    ctx.bus.consumer<string>(name, ({ body }) => this.#borrow(body), LOCAL);
    ctx.bus.consumer<string>(shortages, (notice) => this.#hear(notice), LOCAL);
  }

  run({ address, body, user }: Message): Promise<unknown> {
    const { bus, signal } = this.ctx;
    return new Promise((resolve, reject) => {
      const call: BlockingCall = async (worker) => {
        try {
          resolve((await bus.request(`${worker}.${address}`, body, { ...OPTIONS, user })).body);
        } catch (error) {
          const { type, cause = error } = error as ReplyError;
          if (type !== 'NO_HANDLERS' || signal.aborted) {
            return reject(type === 'RECIPIENT_FAILURE' ? cause : error);
          }
          this.#add(call);
          await sleep(RESTART_PAUSE);
        }
      };
      this.#add(call);
    });
  }

  #add(call: BlockingCall): void {
    this.#waiting.push(call);
    const worker = this.#free.shift();
    if (worker) void this.#employ(worker);
    else if (this.#waiting.length === 1) {
      // If nobody hears of it, our own workers still get to the call.
      this.ctx.bus.publish(this.shortages, this.name, LOCAL).catch(() => {});
    }
  }

  async #employ(worker: string): Promise<void> {
    for (;;) {
      const call = this.#waiting.shift();
      const [other] = this.ctx.signal.aborted ? [] : this.#short;
      if (call) await call(worker);
      else if (other) await this.#lend(worker, ...other);
      else break;
    }
    this.#free.push(worker);
  }

  #hear(notice: Message<string>): void {
    if (notice.body === this.name) return;
    this.#short.set(notice.body, notice);
    for (const worker of this.#free.splice(0)) void this.#employ(worker);
  }

  async #lend(worker: string, pool: string, notice: Message): Promise<void> {
    // To the back, so that the pools take turns.
    this.#short.delete(pool);
    this.#short.set(pool, notice);
    const reply = await this.ctx.bus.request(pool, worker, OPTIONS).catch(() => undefined);
    if (!reply?.body && this.#short.get(pool) === notice) this.#short.delete(pool);
  }

  /** Whether there was a call for it. */
  async #borrow(worker: string): Promise<boolean> {
    const call = this.#waiting.shift();
    await call?.(worker);
    return call !== undefined;
  }
}
