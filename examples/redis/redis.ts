// The feature as its users see it.
import type { Context } from 'verticle';
import { addHealthCheck, leaseService, reportError } from 'verticle/extend';
import type redisService from './redis-service.ts';

const SERVICE = new URL('./redis-service.ts', import.meta.url);

type Handler = (message: string) => unknown;

export interface RedisFeature {
  /** All verticles share the connection, so give it no command that blocks or changes its state. */
  command(name: string, ...args: (string | number)[]): Promise<unknown>;
  /** Follows a channel until the verticle stops. */
  subscribe(channel: string, handler: Handler): Promise<void>;
}

export async function openRedis(ctx: Context, url: string): Promise<RedisFeature> {
  const handlers = new Map<string, Handler[]>();
  const { host, pathname } = new URL(url);
  const lease = await leaseService<typeof redisService>(ctx, SERVICE, {
    // The name shows in logs, so it leaves out the password.
    name: `redis ${host}${pathname}`,
    config: { url },
    hello: () => [...handlers.keys()],
    methods: {
      async deliver(channel, message) {
        for (const handler of handlers.get(channel) ?? []) {
          try {
            await handler(message);
          } catch (error) {
            reportError(ctx, error);
          }
        }
      },
    },
  });
  addHealthCheck(ctx, 'redis', ({ signal }) => lease.call('command', ['ping', []], { signal }));

  return {
    command: (name, ...args) => lease.call('command', [name, args]),
    async subscribe(channel, handler) {
      handlers.set(channel, [...(handlers.get(channel) ?? []), handler]);
      await lease.call('subscribe', [channel]);
    },
  };
}
