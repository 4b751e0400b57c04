import type { AnyContext, DrainNotice } from '../types.js';
import { LocalInstance } from './instance.js';
import { type Acceptor, type ListenOptions, listen, type Server } from './listen.js';

/** What speaks a protocol on the connections that an instance is dealt. */
export type Engine = Acceptor & {
  /** No more connections will come. Finish with those that are open, by the notice's deadline. */
  drain(notice: DrainNotice): Promise<void>;
  close(): void;
};

/** Puts an engine on a shared port, and ties it to the verticle. */
export async function serve(
  ctx: AnyContext,
  options: ListenOptions,
  engine: Engine,
): Promise<Server> {
  const listener = await listen(ctx, options, engine).catch((error) => {
    engine.close();
    throw error;
  });
  const drain = async (notice: DrainNotice): Promise<void> => {
    await listener.close();
    await engine.drain(notice);
  };
  const release = ctx.own({
    name: `${engine.protocol} server on ${options.path ?? `port ${listener.port}`}`,
    drain,
    close: () => listener.close().finally(() => engine.close()),
  });
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    const deadline = Date.now() + LocalInstance.of(ctx).host.setup.stopTimeout;
    closed ??= drain({ reason: 'stop', deadline }).then(() => {
      engine.close();
      release();
    });
    return closed;
  };
  return { host: listener.host, port: listener.port, close };
}
