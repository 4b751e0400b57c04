import type { Context } from 'verticle';
import { sockjsBridge } from 'verticle/bridge';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';

export default async function (ctx: Context) {
  const rules = [{ address: 'ticks' }];
  const bridge = sockjsBridge(ctx, { inbound: rules, outbound: rules });
  await serveHttp(ctx, {}, new Router().mount('/eventbus', bridge));
}
