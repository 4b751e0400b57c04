import type { Address } from '../../base/address/index.js';
import { VerticleError } from '../../base/errors/index.js';
import type { Bus, Message, MessageHandler } from '../../core/bus/index.js';
import {
  type Config,
  type Deployment,
  type DeployOptions,
  type LogRecord,
  type Runtime,
  type RuntimeOptions,
  serversOf,
  startRuntime,
  type Verticle,
} from '../../core/runtime/index.js';
import { type Caller, createCaller } from './caller.js';
import { Recorder, type Recording, type WaitOptions } from './recording.js';

export interface TestDeployment extends Deployment, Caller {
  /** What it and its children listened on when it had started, in the order opened. */
  readonly servers: readonly { protocol: string; port: number }[];
  /** Of its first server. */
  readonly port: number;
  /** Of its first HTTP server, with no slash at the end. */
  readonly url: string;
  /** A caller that keeps cookies, as one visitor's browser does. */
  visitor(): Caller;
}

/** Stands in for the consumer of an address, and keeps what it gets. */
export interface Stub<Body = unknown> extends Recording<Message<Body>> {
  close(): Promise<void>;
}

export interface TestKit extends AsyncDisposable {
  /** The root context. */
  readonly ctx: Runtime;
  readonly bus: Bus;
  /** The log of every thread, which is not printed. */
  readonly logs: readonly LogRecord[];
  /** Its servers get free ports on 127.0.0.1, whatever they ask for. */
  deploy<C = Config>(
    verticle: string | URL | Verticle<C>,
    options?: DeployOptions<C>,
  ): Promise<TestDeployment>;
  /** What `handler` returns or throws is the reply. Without one, the stub only listens. */
  stub<Body = unknown, Reply = unknown>(
    address: string | Address<unknown, Reply, Body, unknown>,
    handler?: MessageHandler<Body, NoInfer<Reply>>,
  ): Promise<Stub<Body>>;
  /** Listens, runs `trigger`, and resolves to the first message that comes. */
  waitFor<Body = unknown>(
    address: string | Address<unknown, unknown, Body, unknown>,
    trigger?: () => unknown,
    options?: WaitOptions<Message<Body>>,
  ): Promise<Message<Body>>;
  /** Resolves to the next record, past or future, whose JSON matches. */
  logged(pattern: RegExp, options?: { timeout?: number }): Promise<LogRecord>;
  /** Stops everything. Rejects with `LEFT_OPEN` if anything was left open. */
  close(): Promise<void>;
}

/**
 * Starts a runtime for one test. It needs no particular test runner.
 *
 * @example
 * ```ts
 * import { createTestKit } from 'verticle/testing';
 * const kit = await createTestKit();
 * const server = await kit.deploy('./server.ts');
 * const response = await server.fetch('/hello');
 * await kit.close();
 * ```
 */
export async function createTestKit(options: RuntimeOptions = {}): Promise<TestKit> {
  const log = new Recorder<LogRecord>('a log record');
  const recorders: { close(): string[] }[] = [log];
  const leftOpen: string[] = [];
  const onRecord = (record: LogRecord): void => {
    if (record.msg?.includes('overran the stop deadline')) leftOpen.push(record.msg);
    log.add(record);
    options.log?.onRecord?.(record);
  };
  const { runtime: ctx } = await startRuntime(
    {
      eventLoops: 2,
      onExit: () => undefined,
      ...options,
      log: { level: 'info', stdout: false, ...options.log, onRecord },
    },
    (leaks) => leftOpen.push(...leaks),
  );

  const stub: TestKit['stub'] = async (address, handler) => {
    type Received = Parameters<NonNullable<typeof handler>>[0];
    const name = typeof address === 'string' ? address : address.name;
    const recorder = new Recorder<Received>(`a message to ${name}`);
    recorders.push(recorder);
    const consumer = ctx.bus.consumer(address, (message) => {
      recorder.add(message);
      return handler?.(message);
    });
    await consumer.ready;
    return {
      received: recorder.received,
      next: (wait) => recorder.next(wait),
      close: () => consumer.unregister(),
    };
  };

  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed ??= ctx.close().then(() => {
      leftOpen.push(...recorders.flatMap((recorder) => recorder.close()));
      if (leftOpen.length === 0) return;
      const list = leftOpen.map((text) => `\n- ${text}`).join('');
      throw new VerticleError(
        'LEFT_OPEN',
        `These were left open. Close each in ctx.onStop, or open it through ctx:${list}`,
      );
    });
    return closed;
  };

  return {
    ctx,
    bus: ctx.bus,
    logs: log.received,
    deploy: async (verticle, settings) => describe(ctx, await ctx.deploy(verticle, settings)),
    stub,
    async waitFor(address, trigger, wait) {
      const listener = await stub(address);
      try {
        return (await Promise.all([listener.next(wait), (async () => trigger?.())()]))[0];
      } finally {
        await listener.close();
      }
    },
    logged: (pattern, wait) =>
      log.next({ ...wait, where: (record) => JSON.stringify(record).search(pattern) >= 0 }),
    close,
    [Symbol.asyncDispose]: close,
  };
}

async function describe(ctx: Runtime, deployment: Deployment): Promise<TestDeployment> {
  const servers = await serversOf(ctx, deployment.id);
  const first = (kind: string, protocols: RegExp): (typeof servers)[number] => {
    const server = servers.find(({ protocol }) => protocols.test(protocol));
    if (server) return server;
    throw new VerticleError(
      'NO_SERVER',
      `The verticle has no ${kind}. It must await the server's start before it returns.`,
    );
  };
  const url = (): string => {
    const { protocol, port } = first('HTTP server', /^https?$/);
    return `${protocol}://127.0.0.1:${port}`;
  };
  return {
    ...deployment,
    ...createCaller(url),
    servers,
    get port() {
      return first('server', /./).port;
    },
    get url() {
      return url();
    },
    visitor: () => createCaller(url, new Map()),
  };
}
