import { invalidArgument } from '../../../base/errors/index.js';
import {
  type AnyContext,
  type DrainNotice,
  type Server,
  serve,
} from '../../../core/runtime/index.js';
import { serverTls } from '../../../io/tls/index.js';
import { MqttConnections } from './connections.js';
import type { MqttEndpoint } from './endpoint.js';
import { checkServerOptions, type MqttListenOptions, type MqttServerOptions } from './options.js';

/**
 * Speaks MQTT 3.1, 3.1.1 and 5, and leaves every decision to `handler`, which gets each client
 * after its CONNECT. Instances of one deployment share the port.
 *
 * @example
 * ```ts
 * import { serveMqtt } from 'verticle/mqtt';
 *
 * await serveMqtt(ctx, { port: 1883, autoAck: true }, (endpoint) => {
 *   endpoint.onPublish(({ topic }) => ctx.log.info(topic));
 *   endpoint.accept();
 * });
 * ```
 */
export async function serveMqtt(
  ctx: AnyContext,
  options: MqttServerOptions,
  handler: (endpoint: MqttEndpoint) => unknown,
): Promise<Server> {
  if (typeof handler !== 'function') {
    throw invalidArgument('serveMqtt(ctx, options, handler) needs a function last.');
  }
  checkServerOptions(options, ctx);
  return listenFor(ctx, options, new MqttConnections(ctx, options, handler));
}

/** `beforeDrain` runs when the server begins to stop, before its clients are closed. */
export async function listenFor(
  ctx: AnyContext,
  given: MqttListenOptions,
  clients: MqttConnections,
  beforeDrain?: (reason: DrainNotice['reason']) => Promise<void>,
): Promise<Server> {
  const options = { ...given, port: given.port ?? (given.tls ? 8883 : 1883) };
  const drain = async ({ reason }: Pick<DrainNotice, 'reason'>): Promise<void> => {
    await beforeDrain?.(reason);
    await clients.dismiss(reason === 'reload');
  };
  const close = (): void => clients.destroy();
  if (!options.websocket) {
    const engine = { protocol: 'mqtt', accept: clients.addSocket.bind(clients), drain, close };
    return serve(ctx, options, await serverTls(ctx, options.tls, engine));
  }
  const server = await (await import('./websocket.js')).serveWebSockets(ctx, options, clients);
  const release = ctx.own({ name: `MQTT clients on port ${server.port}`, drain, close });
  let closed: Promise<unknown> | undefined;
  return {
    ...server,
    async close() {
      closed ??= Promise.all([server.close(), drain({ reason: 'stop' })])
        .then(close)
        .then(release);
      await closed;
    },
  };
}
