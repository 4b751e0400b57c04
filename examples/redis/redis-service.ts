// Runs once on the node, and holds its two connections to Redis through reloads.
import { Redis } from 'ioredis';
import type { Context } from 'verticle';
import { exposeMetrics, type ServiceClient } from 'verticle/extend';

type Client = ServiceClient<{ deliver(channel: string, message: string): void }>;

export default function redisService(ctx: Context<{ url: string }>) {
  const connection = new Redis(ctx.config.url, { maxRetriesPerRequest: 1 });
  const subscriber = connection.duplicate();
  for (const redis of [connection, subscriber]) {
    redis.on('error', (err) => ctx.log.debug({ err }, 'Redis is out of reach'));
    ctx.own({ name: 'Redis connection', close: () => redis.disconnect() });
  }

  const listeners = new Map<string, Set<Client>>();
  subscriber.on('message', (channel: string, message: string) => {
    // Not awaited: a client that falls too far behind misses messages, and slows no other.
    for (const client of listeners.get(channel) ?? []) client.send('deliver', [channel, message]);
  });

  let commands = 0;
  exposeMetrics(ctx, () => [
    { name: 'redis_commands_total', help: 'Commands sent', kind: 'counter', value: commands },
    { name: 'redis_channels', help: 'Channels followed', kind: 'gauge', value: listeners.size },
  ]);

  return async (client: Client, channels: string[]) => {
    async function subscribe(channel: string): Promise<void> {
      listeners.set(channel, (listeners.get(channel) ?? new Set<Client>()).add(client));
      await subscriber.subscribe(channel);
    }
    client.onClose(async () => {
      const unheard: string[] = [];
      for (const [channel, clients] of listeners) {
        clients.delete(client);
        if (clients.size === 0) unheard.push(channel);
      }
      for (const channel of unheard) listeners.delete(channel);
      if (unheard.length > 0) await subscriber.unsubscribe(...unheard);
    });
    await Promise.all(channels.map(subscribe));

    return {
      subscribe,
      command(name: string, args: (string | number)[]): Promise<unknown> {
        commands++;
        return connection.call(name, args);
      },
    };
  };
}
