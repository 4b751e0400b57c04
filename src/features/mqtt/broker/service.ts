import { VerticleError } from '../../../base/errors/index.js';
import type { Message } from '../../../core/bus/index.js';
import { type Context, exposeSamples } from '../../../core/runtime/index.js';
import { type HubConfig, type HubRequest, hubAddress } from '../notices.js';
import { Desk } from './attached-listener.js';
import { Hub } from './broker.js';
import type { Store } from './store.js';

/** The verticle that holds one broker's hub, once on each node. */
export default async function hubService(ctx: Context<HubConfig>): Promise<void> {
  const { name, store: file, limits } = ctx.config;
  const hub = new Hub(ctx, name, limits, file === undefined ? undefined : await opener(file));
  const desks = new Set<Desk>();
  ctx.own({
    name: `the state of the MQTT broker ${name}`,
    close() {
      for (const desk of desks) desk.close();
      hub.commit();
      hub.store?.close();
    },
  });
  exposeSamples(ctx, () => hub.tally.samples(name));

  const attach = (message: Message, request: Extract<HubRequest, { type: 'attach' }>): void => {
    if (request.store !== file) {
      throw new VerticleError(
        'MQTT_STORE_CONFLICT',
        `The broker "${name}" keeps its state in ${file ?? 'memory'}, not in ${request.store ?? 'memory'}. ` +
          'Give each of its listeners the same store, or another name. To change the store, restart.',
      );
    }
    hub.limits = request.limits;
    const desk = new Desk(hub, request.link, request.rules);
    desks.add(desk);
    const gone = (): void => {
      desks.delete(desk);
      desk.close();
    };
    void hub.rules
      .ready()
      .then(() => message.request(null, { timeout: 0, signal: desk.closed }))
      .then(gone, gone);
  };

  await hub.federation?.start();
  ctx.bus.consumer<HubRequest>(
    hubAddress(name),
    (message) => {
      const request = message.body;
      if (request.type === 'attach') attach(message, request);
      else if (request.type === 'stats') message.reply({ ...hub.tally });
      else if (request.type === 'publish') {
        hub.publishAnew(request.publication);
        hub.afterCommit(() => message.reply(undefined));
      }
    },
    { localOnly: true, autoReply: false },
  );
}

async function opener(file: string): Promise<(changed: () => void) => Store> {
  const { Store } = await import('./store.js');
  return (changed) => new Store(file, changed);
}
