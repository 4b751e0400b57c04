import { createReadStream } from 'node:fs';
import type { Context } from 'verticle';
import { serveTcp } from 'verticle/net';
import { pump } from 'verticle/streams';

export default async function (ctx: Context<{ file?: string }>) {
  const { file } = ctx.config;
  await serveTcp(ctx, { port: 0 }, (socket) =>
    file ? pump(ctx, createReadStream(file), socket).done : socket.pipe(socket),
  );
}
