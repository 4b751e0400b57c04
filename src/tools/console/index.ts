import { leaseService } from '../../core/extend/index.js';
import { type AnyContext, instanceInfo } from '../../core/runtime/index.js';
import { reportAddress } from './protocol.js';
import type service from './service.js';

/** Serves the console until all else has stopped. Gives its URL, which holds the secret. */
export async function startConsole(root: AnyContext, port = 0): Promise<string> {
  const lease = await leaseService<typeof service>(root, new URL('./service.js', import.meta.url), {
    name: 'console',
    config: { port },
    thread: 'main',
  });
  return lease.call('url', []).finally(lease.close);
}

/** Lets the consoles of other nodes show this one. Nothing is loaded or counted until one asks. */
export function answerConsoles(root: AnyContext): void {
  root.bus.consumer<number>(reportAddress(instanceInfo(root).node), async ({ body }) =>
    (await import('./report.js')).report(root, body),
  );
}
