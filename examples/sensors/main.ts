import type { Context } from 'verticle';
import { sockjsBridge } from 'verticle/bridge';
import { serveHttp } from 'verticle/http';
import { serveMqttBroker } from 'verticle/mqtt';
import { Router, staticFiles } from 'verticle/web';

export default async function (ctx: Context<{ mqttPort?: number }>) {
  if (ctx.instance === 0) await ctx.deploy(new URL('./monitor.ts', import.meta.url));

  const broker = await serveMqttBroker(ctx, {
    port: ctx.config.mqttPort,
    toBus: [{ topic: 'sensors/{device}/reading', address: 'sensors.reading' }],
    fromBus: [{ address: 'sensors.command', topic: 'sensors/{device}/command' }],
  });

  const bridge = sockjsBridge(ctx, {
    inbound: [{ address: 'sensors.history' }, { address: 'sensors.fan' }],
    outbound: [{ address: 'sensors.point' }],
  });
  const router = new Router()
    .get('/broker.json', () => ({ port: broker.port }))
    .mount('/eventbus', bridge)
    .mount('/', staticFiles(new URL('./public', import.meta.url)));
  await serveHttp(ctx, {}, router);
}
