import { randomUUID } from 'node:crypto';
import { runtimeFor } from './runtime.js';

export const FAR = new URL('./fixtures/far.js', import.meta.url);

/**
 * Deploys a far side, which goes with the test `t`. `far(fn, ...args)` runs `fn(kit, ...args)` there,
 * so `fn` can use nothing from around it. `place` is `{ ctx, deploy(config) }`, as made below.
 */
export async function farSide(t, { ctx, deploy }) {
  const control = `control.${randomUUID()}`;
  const deployment = await deploy({ control });
  const far = async (fn, ...args) =>
    (await ctx.bus.request(control, { source: String(fn), args }, { timeout: 0 })).body;
  far.undeploy = () => deployment.undeploy();
  t.after(far.undeploy);
  return far;
}

export async function sameThread() {
  const { ctx } = await runtimeFor();
  const { default: verticle } = await import(FAR);
  return { ctx, deploy: (config) => ctx.deploy(verticle, { config }), close: () => ctx.close() };
}

export async function otherThread() {
  const { ctx } = await runtimeFor();
  return { ctx, deploy: (config) => ctx.deploy(FAR, { config }), close: () => ctx.close() };
}
