import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';

/** Writes a verticle whose start function has this body, and gives its path. */
export function verticleFile(body, imports = '') {
  const source = `import { threadId } from 'node:worker_threads';${imports}
export default async function (ctx) { const { bus } = ctx; ${body} }`;
  return join(tempFolder({ 'verticle.ts': source }), 'verticle.ts');
}

export const WITH_HTTP = "import { serveHttp } from 'verticle/http';";

/** Collects what is sent to `address`. `take(n)` resolves to the next n bodies. */
export function collect(ctx, address) {
  const bodies = [];
  let wake = () => {};
  ctx.bus.consumer(address, ({ body }) => {
    bodies.push(body);
    wake();
  });
  return {
    bodies,
    async take(count = 1) {
      while (bodies.length < count) {
        await new Promise((resolve) => {
          wake = resolve;
        });
      }
      return bodies.splice(0, count);
    },
  };
}

export const bodyOf = async (ctx, address, body) => (await ctx.bus.request(address, body)).body;
