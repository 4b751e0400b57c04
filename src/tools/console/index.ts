import { randomBytes } from 'node:crypto';
import { type AnyContext, instanceInfo, startService } from '../../core/runtime/index.js';
import { type ConsoleConfig, PLACE_ADDRESS, reportAddress } from './protocol.js';

/** Serves the console until all else has stopped. Gives its URL, which holds the secret. */
export async function startConsole(root: AnyContext, port = 0): Promise<string> {
  const config: ConsoleConfig = { port, secret: randomBytes(24).toString('base64url') };
  await startService(root, 'console', new URL('./service.js', import.meta.url), {
    config,
  });
  const { body } = await root.bus.request<string>(PLACE_ADDRESS, undefined, { localOnly: true });
  return `http://${body}/${config.secret}/`;
}

/** Lets the consoles of other nodes show this one. Nothing is loaded or counted until one asks. */
export function answerConsoles(root: AnyContext): void {
  root.bus.consumer<number>(reportAddress(instanceInfo(root).node), async ({ body }) =>
    (await import('./report.js')).report(root, body),
  );
}
