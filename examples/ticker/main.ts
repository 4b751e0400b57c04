import { randomInt } from 'node:crypto';
import type { Context } from 'verticle';
import { sockjsBridge } from 'verticle/bridge';
import { serveHttp } from 'verticle/http';
import { Router, staticFiles } from 'verticle/web';

const here = (path: string): URL => new URL(path, import.meta.url);
const library = (name: string): URL => here(`../../node_modules/${name}`);

export default async function (ctx: Context<{ vertxPort?: number }>) {
  if (ctx.instance === 0) {
    ctx.setPeriodic(1000, () => ctx.bus.publish('randomnumber', randomInt(1_000_000)));
  }

  // A front end that was written for Vert.x, on a port of its own and so on another origin.
  const vertxSite = new Router()
    .get('/sockjs.js', (_req, res) => res.sendFile(library('sockjs-client/dist/sockjs.min.js')))
    .get('/vertx-eventbus.js', (_req, res) =>
      res.sendFile(library('vertx3-eventbus-client/vertx-eventbus.js')),
    )
    .get('/port.json', (): number => site.port)
    .mount('/', staticFiles(here('./vertx')));
  const { port } = await serveHttp(ctx, { port: ctx.config.vertxPort ?? 8081 }, vertxSite);

  const bridge = sockjsBridge(ctx, {
    outbound: [{ address: 'randomnumber' }],
    origins: [`http://127.0.0.1:${port}`, `http://localhost:${port}`],
  });
  const router = new Router().mount('/eventbus', bridge).mount('/', staticFiles(here('./public')));
  const site = await serveHttp(ctx, {}, router);
}
