import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import {
  checkDuration,
  checkFlags,
  checkFunctions,
  checkInteger,
  invalidArgument,
  optionsCheck,
  ReplyError,
  VerticleError,
} from '../../base/errors/index.js';
import { pack } from '../../base/values/index.js';
import { type AnyContext, ambientOf, errorReporter, ServiceAccess } from '../runtime/index.js';
import { type Attach, LeaseChannel, serviceAddress } from './channel.js';
import type { CallOptions, Lease, LeaseOptions, Service } from './types.js';
import { WaitingCalls } from './waiting-calls.js';

const WRAPPER = new URL('./service.js', import.meta.url);
const MAX_CONCURRENCY = 10_000;
const DELAY_AFTER_REFUSAL = 1000;

const checkOptions = optionsCheck<LeaseOptions<Service>>('leaseService', {
  name: true,
  config: true,
  thread: true,
  stopWhenUnused: true,
  closeWithVerticle: true,
  hello: true,
  methods: true,
  timeout: true,
  concurrency: true,
  maxSendBytes: true,
  onLost: true,
  onRestored: true,
});

/**
 * Takes a lease on the service in `file`, and starts it unless it runs on this node. A service outlives
 * reloads and its clients' threads. The lease outlives restarts of the service, and closes with `ctx`.
 *
 * @example
 * ```ts
 * import { leaseService } from 'verticle/extend';
 * type Counter = () => () => { add(amount: number): number }; // or `typeof` the file's default export
 * const counter = await leaseService<Counter>(ctx, new URL('./counter.ts', import.meta.url));
 * const total = await counter.call('add', [5]);
 * ```
 */
export async function leaseService<S extends Service>(
  ctx: AnyContext,
  file: URL,
  options: LeaseOptions<S> = {},
): Promise<Lease<S>> {
  const lease = new ClientLease(ctx, file, options as LeaseOptions<Service>);
  await lease.open(file);
  return {
    call: (method, args, settings) => lease.call(method, args, settings) as never,
    send: (method, args) => lease.send(method, args),
    close: () => lease.close(),
  };
}

/** A lease at the client's end. It has one channel for each life of the service. */
class ClientLease {
  readonly #access: ServiceAccess;
  readonly #terms: Omit<Attach, 'address' | 'hello'>;
  readonly #waiting: WaitingCalls;
  readonly #closing = new AbortController();
  readonly #report: (error: unknown) => void;
  readonly #hold: string;
  #disown: (() => void) | undefined;
  /** Absent while the service restarts, and from `close` on. */
  #channel: LeaseChannel | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    private readonly ctx: AnyContext,
    file: URL,
    private readonly options: LeaseOptions<Service>,
  ) {
    this.#access = new ServiceAccess(ctx);
    this.#report = errorReporter(ctx);
    this.#hold = this.#access.uniqueId();
    check(ctx, file, options);
    const { name = basename(file.pathname), config = {} } = options;
    const timeout = checkDuration('timeout', options.timeout ?? this.#access.timeouts.request);
    const concurrency = checkInteger(
      'concurrency',
      options.concurrency ?? 1000,
      1,
      MAX_CONCURRENCY,
    );
    const { maxSendBytes } = options;
    if (maxSendBytes !== undefined) checkInteger('maxSendBytes', maxSendBytes, 1);
    this.#terms = { name, config, timeout, concurrency, maxSendBytes };
    this.#waiting = new WaitingCalls(`the service ${name}`);
  }

  async open({ href: module }: URL): Promise<void> {
    const { name, config } = this.#terms;
    const { thread = 'own', stopWhenUnused, closeWithVerticle } = this.options;
    const service = { name, module, thread, wrapper: WRAPPER.href, lasting: !stopWhenUnused };
    if (closeWithVerticle !== false) {
      const close = (): Promise<void> => this.close();
      this.#disown = this.ctx.own({ name: `lease on the service ${name}`, close });
    }
    try {
      const id = await this.#access.hold(this.#hold, {
        ...service,
        config: pack(config, 'config'),
      });
      await this.#attach(serviceAddress(id));
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  call(method: string, args: unknown[], options?: CallOptions): Promise<unknown> {
    if (this.#channel) return this.#channel.call(method, args, options);
    return this.#later(method, args, {
      ...options,
      timeout: options?.timeout ?? this.#terms.timeout,
    });
  }

  send(method: string, args: unknown[]): Promise<void> {
    if (this.#channel) return this.#channel.send(method, args);
    const queued = this.#later(method, args) as Promise<void>;
    // As on the bus, a sender that does not await must not crash of a refusal.
    queued.catch(() => undefined);
    return queued;
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  #later(method: string, args: unknown[], options?: CallOptions): Promise<unknown> {
    const { aborted, reason } = this.#closing.signal;
    return aborted ? Promise.reject(reason) : this.#waiting.add(method, args, options);
  }

  async #close(): Promise<void> {
    const channel = this.#channel;
    const text = `The lease on the service ${this.#terms.name} is closed.`;
    this.#channel = undefined;
    this.#closing.abort(new VerticleError('LEASE_CLOSED', text));
    this.#waiting.fail(this.#closing.signal.reason);
    await channel?.release(Date.now() + this.#access.timeouts.stop);
    channel?.close();
    await this.#access.release(this.#hold);
    this.#disown?.();
  }

  /** Tries each life of the service, until one accepts or refuses. */
  async #attach(target: string): Promise<void> {
    const access = this.#access;
    const ambient = ambientOf(this.ctx);
    const { signal } = this.#closing;
    for (;;) {
      await access.awaitConsumer(target, signal);
      const address = `${INTERNAL_PREFIX}${this.#terms.name.slice(0, 16)}.${access.uniqueId()}`;
      const attach: Attach = { ...this.#terms, address, hello: this.options.hello?.() };
      const bus = access.openBus();
      const channel = new LeaseChannel(bus, 'client', attach, this.#report);
      channel.methods = this.options.methods ?? {};
      const ask = (): Promise<unknown> => bus.request(target, attach, { timeout: 0, signal });
      try {
        // What the service starts for a client must not run as the user whose request took the lease.
        await (ambient.active ? ambient.run(undefined, ask) : ask());
        signal.throwIfAborted();
      } catch (error) {
        channel.close();
        if (!(error instanceof ReplyError)) throw error;
        if (error.code === 'NO_HANDLERS' || error.code === 'RECEIVER_LOST') continue;
        throw error.cause ?? error;
      }
      this.#channel = channel;
      const undo = access.awaitOnStop(() => channel.settled());
      channel.watch(() => {
        void this.#restore(channel, target);
        void channel.settled().then(undo);
      });
      return this.#waiting.start(channel);
    }
  }

  async #restore(lost: LeaseChannel, target: string): Promise<void> {
    const { signal } = this.#closing;
    if (signal.aborted) return;
    this.#channel = undefined;
    await lost.flush();
    lost.close();
    this.#tell(this.options.onLost);
    while (!this.#channel && !signal.aborted) {
      await this.#attach(target).catch(async (error) => {
        if (!signal.aborted) this.#report(error);
        await sleep(DELAY_AFTER_REFUSAL, undefined, { signal }).catch(() => undefined);
      });
    }
    this.#tell(this.options.onRestored);
  }

  #tell(listener: (() => unknown) | undefined): void {
    if (!this.#closing.signal.aborted) (async () => listener?.())().catch(this.#report);
  }
}

function check(ctx: AnyContext, file: URL, options: LeaseOptions<Service>): void {
  if (!(file instanceof URL) || file.protocol !== 'file:') {
    throw invalidArgument("Name a service's file as new URL('./service.ts', import.meta.url).");
  }
  checkOptions(options, ctx);
  checkFlags(options, 'stopWhenUnused', 'closeWithVerticle');
  const { name = 'default', thread = 'own', methods = {} } = options;
  if (typeof name !== 'string' || name === '') throw invalidArgument("A service's name is text.");
  if (thread !== 'own' && thread !== 'main') throw invalidArgument('thread is "own" or "main".');
  if (typeof methods !== 'object') throw invalidArgument('methods is an object of functions.');
  checkFunctions(options, 'hello', 'onLost', 'onRestored');
}
