// Runs in place of a service's default export, and puts what that returns behind an address.
import { setMaxListeners } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { VerticleError } from '../../base/errors/index.js';
import { copy } from '../../base/values/index.js';
import type { Message } from '../bus/index.js';
import { type Context, errorReporter, ServiceAccess } from '../runtime/index.js';
import { type Attach, LeaseChannel, neverArrived, serviceAddress } from './channel.js';
import type { AcceptClient, CallOptions, ServiceClient } from './types.js';

export default async function (ctx: Context, service: (ctx: Context) => unknown): Promise<void> {
  const access = new ServiceAccess(ctx);
  const config = copy(ctx.config);
  const accept = (await service(ctx)) as AcceptClient<object, unknown, unknown>;
  if (typeof accept !== 'function') {
    throw new VerticleError(
      'NOT_A_SERVICE',
      'A service returns a function that accepts a client. End it with: return (client) => ({ …methods });',
    );
  }
  const clients = new Set<AttachedClient>();
  const report = errorReporter(ctx);
  let warned = false;

  async function attach({ body }: Message<Attach>): Promise<void> {
    if (!warned && !isDeepStrictEqual(body.config, config)) {
      warned = true;
      ctx.log.warn(
        `The service ${body.name} keeps the config that it started with. A lease gave another.`,
      );
    }
    const channel = new LeaseChannel(access.openBus(), 'service', body, report);
    const client = new AttachedClient(channel, body.name, report, () => clients.delete(client));
    clients.add(client);
    try {
      channel.methods = await accept(client.remote, body.hello);
      if (Object(channel.methods) === channel.methods) return;
      throw new VerticleError(
        'NOT_A_SERVICE',
        `The service ${body.name} gave its client no object of methods.`,
      );
    } catch (error) {
      await client.close();
      throw error;
    }
  }

  const bus = access.openBus();
  bus.consumer(serviceAddress(ctx.deploymentId), attach, { localOnly: true });
  ctx.own({
    name: 'leases',
    drain() {
      bus.close();
      return Promise.all([...clients].map((client) => client.finish()));
    },
    close: () => Promise.all([...clients].map((client) => client.close())),
  });
}

/** One lease at the service's end, from its attach until what it held is freed. */
class AttachedClient {
  readonly remote: ServiceClient;
  readonly #ending = new AbortController();
  readonly #hooks: (() => unknown)[] = [];
  readonly #lost: Promise<void>;
  #release: Message | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    private readonly channel: LeaseChannel,
    name: string,
    private readonly report: (error: unknown) => void,
    private readonly forget: () => void,
  ) {
    const { signal } = this.#ending;
    setMaxListeners(0, signal);
    this.remote = {
      signal,
      call: (method: string, args: unknown[], options?: CallOptions) =>
        (signal.aborted
          ? Promise.reject(neverArrived(method, `a client of the service ${name}`))
          : channel.call(method, args, options)) as never,
      send: (method: string, args: unknown[]) =>
        signal.aborted ? Promise.resolve() : channel.send(method, args),
      onClose: (hook) => void (this.#closed ? this.#run(hook) : this.#hooks.push(hook)),
    };
    channel.onRelease = (request) => {
      this.#release = request;
      void this.finish();
    };
    this.#lost = new Promise<void>((gone) => channel.watch(gone)).then(() => channel.flush());
    void this.#lost.then(() => this.close());
  }

  /** Lets the calls that run end first, for as long as the client waits for them. */
  async finish(): Promise<void> {
    this.#abort();
    await Promise.race([this.channel.settled(), this.#lost]);
    await this.close();
  }

  close(): Promise<void> {
    this.#closed ??= Promise.resolve().then(async () => {
      this.#abort();
      this.channel.refuse();
      for (const hook of this.#hooks.splice(0).reverse()) await this.#run(hook);
      this.#release?.reply(undefined);
      this.channel.close();
      this.forget();
    });
    return this.#closed;
  }

  #abort(): void {
    this.#ending.abort(new VerticleError('LEASE_CLOSED', 'The lease has ended.'));
  }

  async #run(hook: () => unknown): Promise<void> {
    try {
      await hook();
    } catch (error) {
      this.report(error);
    }
  }
}
