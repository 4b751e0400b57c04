import { checkDuration, VerticleError } from '../../../base/errors/index.js';
import { deadline } from '../../../base/util/index.js';
import { type Packed, pack, unpack } from '../../../base/values/index.js';
import type { SupervisorCalls } from '../protocol.js';
import type { Rpc } from '../rpc.js';
import type { BlockingOptions } from '../types.js';

const MAX_CALLS = 10_000;

/** One verticle's blocking calls: their order, their timeouts, and their end when it stops. */
export class BlockingCalls {
  readonly #open = new Set<(reason: unknown) => void>();
  #lastOrdered: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(
    private readonly supervisor: Rpc<SupervisorCalls>,
    private readonly nextId: () => number,
    private readonly from: string,
  ) {}

  call<Result>(
    specifier: string,
    name: string,
    args: readonly unknown[],
    { ordered = true, timeout = 0, signal }: BlockingOptions,
  ): Promise<Result> {
    return new Promise<Packed>((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#waiting >= MAX_CALLS) {
        throw new VerticleError(
          'QUEUE_FULL',
          `${MAX_CALLS} blocking calls already wait. Await some.`,
        );
      }
      const { supervisor } = this;
      const request = { specifier, from: this.from, name, args: pack(args, 'args') };
      const id = this.nextId();
      const limit = checkDuration('timeout', timeout);
      const finish = (): void => {
        stopWaiting();
        this.#open.delete(cancel);
      };
      const cancel = (reason: unknown): void => {
        finish();
        supervisor.notify('cancelBlock', [id]);
        reject(reason);
      };
      const run = async (): Promise<void> => {
        if (this.#open.has(cancel))
          await supervisor.call('block', id, request).then(resolve, reject);
        finish();
        this.#waiting--;
      };
      const stopWaiting = deadline({ timeout: limit, signal }, cancel, () => timedOut(name, limit));
      this.#open.add(cancel);
      this.#waiting++;
      if (ordered) this.#lastOrdered = this.#lastOrdered.then(run);
      else void run();
    }).then(unpack<Result>);
  }

  close(): void {
    for (const cancel of this.#open) cancel(new VerticleError('STOPPED', 'The verticle stopped.'));
  }
}

function timedOut(name: string, limit: number): VerticleError {
  return new VerticleError('BLOCKING_TIMEOUT', `${name} did not finish within ${limit} ms.`);
}
