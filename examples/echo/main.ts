import { availableParallelism } from 'node:os';
import type { Context } from 'verticle';

export default async function (ctx: Context) {
  await ctx.deploy(new URL('./echo.ts', import.meta.url), {
    instances: availableParallelism(),
    config: { port: Number(process.env.PORT ?? 7000) },
  });
}
