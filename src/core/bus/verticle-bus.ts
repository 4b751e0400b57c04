import type { Address } from '../../base/address/index.js';
import {
  invalidArgument,
  optionsCheck,
  VerticleError,
  type Warned,
} from '../../base/errors/index.js';
import { BusConsumer, StreamConsumer } from './delivery/consumer.js';
import type { Handle } from './delivery/inbox.js';
import type { BusMessage, Recipient } from './delivery/message.js';
import type { Envelope } from './envelope.js';
import { receiverLost } from './failures.js';
import type { BusMeter, BusMeters } from './probes.js';
import { PendingRequest } from './request.js';
import { checkBody, sendChecked } from './schemas.js';
import type { ThreadBus } from './thread-bus.js';
import type {
  Bus,
  ConsumerOptions,
  InboundInterceptor,
  Losses,
  Message,
  MessageHandler,
  OutboundInterceptor,
  Outgoing,
  RequestOptions,
  SendOptions,
} from './types.js';

const checkConsumerOptions = optionsCheck<ConsumerOptions>('bus.consumer', {
  autoReply: true,
  concurrency: true,
  maxQueued: true,
  localOnly: true,
  note: true,
  everyGeneration: true,
});
const checkStreamOptions = optionsCheck<Pick<ConsumerOptions, 'maxQueued' | 'localOnly'>>(
  'bus.consumer without a handler',
  { maxQueued: true, localOnly: true },
);

type Target = string | Address;
type Verb = Outgoing['kind'];

/** The bus as one verticle sees it. It owns that verticle's consumers and interceptors. */
export class VerticleBus implements Bus, Recipient {
  readonly consumers: Set<BusConsumer> = new Set();
  readonly unanswered: Set<BusMessage> = new Set();
  #outbound: readonly OutboundInterceptor[] = [];
  #inbound: readonly InboundInterceptor[] = [];
  #busMeters: BusMeters | undefined;
  /** Looking a meter up shows in the benchmark, and sends to one address come in runs. */
  #lastMetered: string | undefined;
  #lastMeter: BusMeter | undefined;
  #stopped = false;

  constructor(
    readonly thread: ThreadBus,
    readonly report: (error: unknown) => void,
    readonly verticle: string,
    private readonly instance: { readonly context: Warned },
  ) {}

  consumer(target: Target, handler?: unknown, options: ConsumerOptions = {}): never {
    const address = nameOf(target);
    if (this.#stopped) {
      throw new VerticleError('STOPPED', `The verticle has stopped, so cannot consume ${address}.`);
    }
    if (typeof handler === 'function') checkConsumerOptions(options, this.instance.context);
    else checkStreamOptions(handler, this.instance.context);
    const guard = (handle: Handle): Handle => this.#guard(target, handle);
    return (
      typeof handler === 'function'
        ? new BusConsumer(this, address, guard(handler as MessageHandler), options)
        : new StreamConsumer(this, address, guard, handler ?? {})
    ) as never;
  }

  send(target: Target, body: unknown, options?: SendOptions): Promise<void> {
    return this.#submit('send', target, body, options) as Promise<void>;
  }

  publish(target: Target, body: unknown, options?: SendOptions): Promise<void> {
    return this.#submit('publish', target, body, options) as Promise<void>;
  }

  request(target: Target, body?: unknown, options?: RequestOptions): Promise<Message<never>> {
    return this.#submit('request', target, body, options) as Promise<Message<never>>;
  }

  intercept(direction: string, interceptor: OutboundInterceptor | InboundInterceptor): () => void {
    if (direction === 'outbound') {
      this.#outbound = [...this.#outbound, interceptor as OutboundInterceptor];
    } else if (direction === 'inbound') {
      this.#inbound = [...this.#inbound, interceptor as InboundInterceptor];
    } else throw invalidArgument(`Intercept "inbound" or "outbound", not "${direction}".`);
    return () => {
      if (direction === 'outbound')
        this.#outbound = this.#outbound.filter((i) => i !== interceptor);
      else this.#inbound = this.#inbound.filter((i) => i !== interceptor);
    };
  }

  losses(): Losses {
    return this.thread.dispatcher.losses();
  }

  meterOf(address: string): BusMeter | undefined {
    const { busMeters } = this.thread.probes;
    if (busMeters === undefined) return undefined;
    this.#busMeters ??= busMeters(this.verticle);
    if (address !== this.#lastMetered) this.#lastMeter = this.#busMeters(address) ?? undefined;
    this.#lastMetered = address;
    return this.#lastMeter;
  }

  ask(
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
    meter: BusMeter | undefined,
    post?: (envelope: Envelope) => void,
  ): Promise<Message<never>> {
    return new Promise((resolve, reject) => {
      new PendingRequest(this, address, resolve, reject, meter).send(body, options, post);
    });
  }

  /** Resolves when the messages that are here now have been handled. */
  async settled(): Promise<void> {
    await Promise.all([...this.consumers].map((consumer) => consumer.settled()));
  }

  /** Takes no new messages, and handles those that were already on their way. */
  async drain(): Promise<void> {
    if (this.consumers.size === 0) return;
    for (const consumer of this.consumers) consumer.withdraw();
    await this.thread.surroundings.syncCluster();
    await this.thread.transport.barrier();
    await this.settled();
    for (const consumer of this.consumers) consumer.close();
  }

  /** Ends a drain that ran out of time: queues go to other consumers. Resolves when running handlers end. */
  async handOn(): Promise<void> {
    const consumers = [...this.consumers];
    for (const consumer of consumers) consumer.close();
    await Promise.all(consumers.map((consumer) => consumer.settled()));
  }

  close(): void {
    this.#stopped = true;
    for (const consumer of this.consumers) consumer.close();
    for (const message of this.unanswered) message.reject(receiverLost(message.address, 'stopped'));
  }

  #guard(target: Target, handle: Handle): Handle {
    const schema = typeof target === 'string' ? undefined : target.request;
    const checked: Handle = !schema
      ? handle
      : (message) => {
          const accept = (body: unknown): unknown => handle(Object.assign(message, { body }));
          return checkBody(schema, message.body, `A message to ${message.address}`, accept, (e) => {
            return message.expectsReply ? message.reject(e) : this.report(e);
          });
        };
    return (message) =>
      this.#inbound.length === 0
        ? checked(message)
        : chain(this.#inbound, message, checked.bind(undefined, message));
  }

  #submit(kind: Verb, target: Target, body: unknown, options?: RequestOptions): unknown {
    try {
      const address = nameOf(target);
      const unchecked = typeof target === 'string' || !(target.request || target.reply);
      // The common case skips the steps that need closures, and so allocates none.
      return unchecked && this.#outbound.length === 0 && this.thread.probes.post === undefined
        ? this.#dispatch(kind, address, body, options)
        : this.#screen(kind, target, address, body, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Interceptors come first, then schemas, then the probe. */
  #screen(
    kind: Verb,
    target: Target,
    address: string,
    body: unknown,
    options?: RequestOptions,
  ): unknown {
    const checked = (address: string, body: unknown, options?: RequestOptions): unknown => {
      const { post } = this.thread.probes;
      const dispatch = (): Promise<unknown> => this.#dispatch(kind, address, body, options);
      const send = post
        ? () => post({ verticle: this.verticle, address, kind }, dispatch)
        : dispatch;
      if (typeof target === 'string') return send();
      const reply = kind === 'request' ? target.reply : undefined;
      return sendChecked(target.request, reply, address, body, send);
    };
    if (this.#outbound.length === 0) return checked(address, body, options);
    const out: Outgoing = { kind, address, body, headers: { ...options?.headers } };
    const last = (): unknown =>
      checked(out.address, out.body, { ...options, headers: out.headers });
    return chain(this.#outbound, out, last);
  }

  #dispatch(
    kind: Verb,
    address: string,
    body: unknown,
    options?: RequestOptions,
  ): Promise<unknown> {
    const meter = this.meterOf(address);
    meter?.posted(kind);
    if (kind === 'request') return this.ask(address, body, options, meter);
    return this.thread.dispatcher[kind](this.thread.wrap(address, body, options));
  }
}

function nameOf(target: Target): string {
  const name = typeof target === 'string' ? target : target?.name;
  if (typeof name === 'string') return name;
  throw invalidArgument('An address is a string, or what address() returns.');
}

async function chain<T>(
  interceptors: readonly ((subject: T, next: () => Promise<unknown>) => unknown)[],
  subject: T,
  last: () => unknown,
  index = 0,
): Promise<unknown> {
  const interceptor = interceptors[index];
  if (!interceptor) return last();
  return interceptor(subject, () => chain(interceptors, subject, last, index + 1));
}
