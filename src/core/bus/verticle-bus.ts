import type { Address } from '../../base/address/index.js';
import {
  invalidArgument,
  optionsCheck,
  VerticleError,
  type Warned,
} from '../../base/errors/index.js';
import { BusConsumer, type ConsumerOwner, StreamConsumer } from './delivery/consumer.js';
import type { BusMessage } from './delivery/message.js';
import { receiverLost } from './failures.js';
import type { Tallies, Tally } from './probes.js';
import { checkBody } from './schemas.js';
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

type Handle = (message: BusMessage) => unknown;
type Target = string | Address;

/** The bus as one verticle sees it. It owns that verticle's consumers and interceptors. */
export class VerticleBus implements Bus, ConsumerOwner {
  readonly consumers: Set<BusConsumer> = new Set();
  readonly unanswered: Set<BusMessage> = new Set();
  #outbound: readonly OutboundInterceptor[] = [];
  #inbound: readonly InboundInterceptor[] = [];
  #tallies: Tallies | undefined;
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

  tallyOf(address: string): Tally | undefined {
    const { tallies } = this.thread.probes;
    if (tallies === undefined) return undefined;
    this.#tallies ??= tallies(this.verticle);
    return this.#tallies(address) ?? undefined;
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

  #submit(
    kind: Outgoing['kind'],
    target: Target,
    body: unknown,
    options?: RequestOptions,
  ): unknown {
    try {
      // The common case skips the steps for interceptors, schemas and probes.
      const plain = typeof target === 'string' && this.#outbound.length === 0;
      if (plain && this.thread.probes.post === undefined) {
        return this.#dispatch(kind, target, body, options);
      }
      const address = nameOf(target);
      if (this.#outbound.length === 0) return this.#check(kind, target, address, body, options);
      return this.#intercepted(
        { kind, address, body, headers: { ...options?.headers } },
        target,
        options,
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** What needs a closure has a method of its own, here and below: the plain path then allocates none. */
  #intercepted(
    out: Outgoing,
    target: Target,
    options: RequestOptions | undefined,
  ): Promise<unknown> {
    const { kind } = out;
    return chain(this.#outbound, out, () =>
      this.#check(kind, target, out.address, out.body, { ...options, headers: out.headers }),
    );
  }

  #check(
    kind: Outgoing['kind'],
    target: Target,
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
  ): Promise<unknown> {
    const plain = typeof target === 'string' || !(target.request || target.reply);
    if (plain) return this.#post(kind, address, body, options);
    return this.#validated(kind, target, address, body, options);
  }

  #validated(
    kind: Outgoing['kind'],
    target: Address,
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
  ): Promise<unknown> {
    const refuse = (error: Error): Promise<unknown> => Promise.reject(error);
    const post = (): Promise<unknown> => this.#post(kind, address, body, options);
    const { request, reply } = target;
    const sent = request
      ? checkBody(request, body, `A message to ${address}`, post, refuse)
      : post();
    if (!reply || kind !== 'request') return sent;
    return (sent as Promise<Message>).then((answer) => {
      const accept = async (output: unknown): Promise<unknown> =>
        Object.assign(answer, { body: output });
      return checkBody(reply, answer.body, `The reply from ${address}`, accept, refuse);
    });
  }

  #post(
    kind: Outgoing['kind'],
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
  ): Promise<unknown> {
    const { post } = this.thread.probes;
    if (post === undefined) return this.#dispatch(kind, address, body, options);
    // Bound, because a closure here would cost an allocation even with no probe.
    const work = this.#dispatch.bind(this, kind, address, body, options);
    return post({ verticle: this.verticle, address, kind }, work);
  }

  #dispatch(
    kind: Outgoing['kind'],
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
  ): Promise<unknown> {
    const { thread } = this;
    const tally = this.tallyOf(address);
    tally?.posted(kind);
    if (kind === 'request') return thread.ask(this, address, body, options, tally);
    return thread.dispatcher[kind](thread.write(address, body, options));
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
