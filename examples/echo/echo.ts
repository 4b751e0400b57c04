import { threadId } from 'node:worker_threads';
import type { Context } from 'verticle';
import { serveTcp } from 'verticle/net';

export default async function (ctx: Context<{ port: number }>) {
  await serveTcp(ctx, { port: ctx.config.port, idleTimeout: 300_000 }, (socket) => {
    ctx.log.info(`Thread ${threadId} answers ${socket.remoteAddress}:${socket.remotePort}`);
    socket.pipe(socket);
  });
}
