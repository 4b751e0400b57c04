import type { Context } from 'verticle';
import { serveMqttBroker } from 'verticle/mqtt';

export default async function (ctx: Context) {
  await serveMqttBroker(ctx, { port: 0 });
}
