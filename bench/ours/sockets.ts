import { crc32 } from 'node:zlib';
import type { Context } from 'verticle';
import { serveHttp, websocket } from 'verticle/http';
import { Router } from 'verticle/web';

export default async function (ctx: Context) {
  const router = new Router()
    .get('/hello/:name', (req) => ({ text: `Hello ${req.params.name}` }))
    .get(
      '/echo',
      websocket(ctx, (socket) => socket.onMessage((message) => socket.send(message))),
    )
    .post('/upload', async (req) => {
      let sum = 0;
      for await (const chunk of req.stream()) sum = crc32(chunk, sum);
      return String(sum);
    })
    .post('/pipe', (req) => req.stream())
    .get('/download', (_req, res) => res.sendFile(ctx.config.file));
  await serveHttp(ctx, { tls: ctx.config.tls, limits: { maxStreamedBodyBytes: 2 ** 30 } }, router);
}
