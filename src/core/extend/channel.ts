import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { invalidArgument, ReplyError, VerticleError } from '../../base/errors/index.js';
import {
  type BusConsumer,
  type BusMessage,
  busError,
  type Message,
  noHandlers,
  type VerticleBus,
} from '../bus/index.js';
import type { CallOptions } from './types.js';

/** What a client sends to its service's address, to open a channel. */
export interface Attach {
  /** The start of both ends' addresses. */
  address: string;
  /** The service's. */
  name: string;
  timeout: number;
  concurrency: number;
  maxSendBytes: number | undefined;
  config: unknown;
  hello: unknown;
}

export const serviceAddress = (deploymentId: string): string =>
  `${INTERNAL_PREFIX}service.${deploymentId}`;

/** Never answered: the bus fails it when the other end closes, or its thread dies. */
const WATCH = 0;
/** The client's last call. */
const RELEASE = 1;
const NO_TIMEOUT = { timeout: 0 };

interface Call {
  method: string | typeof WATCH | typeof RELEASE;
  args: unknown[];
}

/** One end of a lease, for as long as both ends live: a consumer of its own, and calls to the other's. */
export class LeaseChannel {
  methods: object = {};
  /** At the service's end. The client waits until `request` is answered. */
  onRelease: ((request: Message) => void) | undefined;
  readonly #consumer: BusConsumer;
  readonly #to: string;
  /** The other end, for error messages. */
  readonly #peer: string;
  readonly #defaults: { timeout: number };
  readonly #sendOptions: { maxBytes: number } | undefined;
  #watch: Message | undefined;
  #refusing = false;

  constructor(
    private readonly bus: VerticleBus,
    side: 'client' | 'service',
    { address, name, timeout, concurrency, maxSendBytes }: Omit<Attach, 'config' | 'hello'>,
    private readonly report: (error: unknown) => void,
  ) {
    this.#to = `${address}.${side === 'client' ? 's' : 'c'}`;
    this.#peer = `${side === 'client' ? 'the' : 'a client of the'} service ${name}`;
    this.#defaults = { timeout };
    if (maxSendBytes) this.#sendOptions = { maxBytes: maxSendBytes };
    const options = { localOnly: true, everyGeneration: true, autoReply: false, concurrency };
    this.#consumer = bus.consumer(`${address}.${side[0]}`, this.#handle, options);
  }

  call(method: string, args: unknown[], options?: CallOptions): Promise<unknown> {
    const timeout = options?.timeout ?? this.#defaults.timeout;
    const settings = options ? { timeout, signal: options.signal } : this.#defaults;
    return this.bus.request(this.#to, { method, args }, settings).then(bodyOf, (error) => {
      throw error === options?.signal?.reason ? error : explain(error, method, this.#peer, timeout);
    });
  }

  send(method: string, args: unknown[]): Promise<void> {
    return this.bus.send(this.#to, { method, args }, this.#sendOptions);
  }

  /** Calls `gone` when the other end has, before any caller hears that its call has failed. */
  watch(gone: () => void): void {
    this.bus.request(this.#to, { method: WATCH }, NO_TIMEOUT).then(gone, gone);
  }

  /** Resolves once what has arrived has been started, but for what `concurrency` holds back. */
  async flush(): Promise<void> {
    for (let before = Infinity; this.#consumer.queued > 0 && this.#consumer.queued < before; ) {
      before = this.#consumer.queued;
      await nextTurn();
    }
  }

  settled(): Promise<void> {
    return this.#consumer.settled();
  }

  /** No method starts after this. */
  refuse(): void {
    this.#refusing = true;
  }

  /** Goes behind all earlier calls, and so waits for room if they have taken it all. */
  async release(deadline: number): Promise<void> {
    this.refuse();
    for (const message of this.bus.unanswered) {
      if (message !== this.#watch) message.reject(busError('RECEIVER_LOST', 'The lease closed.'));
    }
    for (let left = deadline - Date.now(); left > 0; left = deadline - Date.now()) {
      const request = this.bus.request(this.#to, { method: RELEASE }, { timeout: left });
      if (await request.then(Boolean, ({ code }) => code !== 'QUEUE_FULL')) return;
      await sleep(10);
    }
  }

  close(): void {
    // The bus forgets the oldest of very many open requests, which is this one.
    this.#watch?.reply(undefined);
    this.bus.close();
  }

  readonly #handle = (message: BusMessage<Call>): unknown => {
    const { method, args } = message.body;
    if (method === WATCH) this.#watch = message;
    else if (method === RELEASE) this.onRelease?.(message);
    else if (this.#refusing) message.reject(noHandlers(message.address));
    else return this.#run(message, method, args);
    return undefined;
  };

  /** What it throws goes to the caller. A send has none. */
  #run(message: Message, method: string, args: unknown[]): unknown {
    const { expectsReply } = message;
    try {
      const run = (this.methods as Record<string, unknown>)[method];
      if (typeof run !== 'function' || method in Object.prototype) {
        throw new VerticleError('NO_SUCH_METHOD', `The lease's other end has no method ${method}.`);
      }
      if (!Array.isArray(args)) throw invalidArgument(`Give the arguments of ${method} as a list.`);
      const result = run.apply(this.methods, args);
      if (typeof result?.then !== 'function') return message.reply(result);
      if (!expectsReply) return result.then(undefined, this.report);
      return result.then((value: unknown) => message.reply(value));
    } catch (error) {
      if (expectsReply) throw error;
      return this.report(error);
    }
  }
}

const bodyOf = ({ body }: Message): unknown => body;

export function timedOut(method: string, peer: string, timeout: number): ReplyError {
  return new ReplyError('TIMEOUT', `A call of ${method} on ${peer} took over ${timeout} ms.`);
}

export function neverArrived(method: string, peer: string): ReplyError {
  return new ReplyError('NO_HANDLERS', `A call of ${method} came after ${peer} had gone.`);
}

export function tooManyCalls(method: string, peer: string): ReplyError {
  return busError(
    'QUEUE_FULL',
    `Too many calls wait for ${peer}, so one of ${method} is refused. Await them.`,
  );
}

/** The method's own error, or the bus's in words that name the method in place of an address. */
function explain(error: unknown, method: string, peer: string, timeout: number): unknown {
  if (!(error instanceof ReplyError)) return error;
  if (error.cause) return error.cause;
  if (error.code === 'TIMEOUT') return timedOut(method, peer, timeout);
  if (error.code === 'NO_HANDLERS') return neverArrived(method, peer);
  if (error.code === 'QUEUE_FULL') return tooManyCalls(method, peer);
  if (error.code !== 'RECEIVER_LOST') return error;
  return busError(
    error.code,
    `A call of ${method} was open when ${peer} went away. It may have run.`,
  );
}
