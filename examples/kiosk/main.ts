import { availableParallelism } from 'node:os';
import type { Context } from 'verticle';

export default async function (ctx: Context): Promise<void> {
  await ctx.deploy(new URL('./api.ts', import.meta.url), {
    instances: availableParallelism(),
    config: ctx.config,
  });
}
