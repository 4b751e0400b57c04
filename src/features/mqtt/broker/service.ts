import { VerticleError } from '../../../base/errors/index.js';
import type { Message } from '../../../core/bus/index.js';
import { type Context, exposeSamples } from '../../../core/runtime/index.js';
import { type BrokerConfig, type HubRequest, hubAddress } from '../notices.js';
import { AttachedListener } from './attached-listener.js';
import { Broker } from './broker.js';
import type { BrokerStore } from './store.js';

/** The verticle that holds one broker's broker, once on each node. */
export default async function brokerService(ctx: Context<BrokerConfig>): Promise<void> {
  const { name, store: file, limits } = ctx.config;
  const broker = new Broker(ctx, name, limits, file === undefined ? undefined : await opener(file));
  const desks = new Set<AttachedListener>();
  ctx.own({
    name: `the state of the MQTT broker ${name}`,
    close() {
      for (const desk of desks) desk.close();
      broker.commit();
      broker.store?.close();
    },
  });
  exposeSamples(ctx, () => broker.stats.samples(name));

  const attach = (message: Message, request: Extract<HubRequest, { type: 'attach' }>): void => {
    if (request.store !== file) {
      throw new VerticleError(
        'MQTT_STORE_CONFLICT',
        `The broker "${name}" keeps its state in ${file ?? 'memory'}, not in ${request.store ?? 'memory'}. ` +
          'Give each of its listeners the same store, or another name. To change the store, restart.',
      );
    }
    broker.limits = request.limits;
    const desk = new AttachedListener(broker, request.link, request.rules);
    desks.add(desk);
    const gone = (): void => {
      desks.delete(desk);
      desk.close();
    };
    void broker.rules
      .ready()
      .then(() => message.request(null, { timeout: 0, signal: desk.closed }))
      .then(gone, gone);
  };

  await broker.cluster?.start();
  ctx.bus.consumer<HubRequest>(
    hubAddress(name),
    (message) => {
      const request = message.body;
      if (request.type === 'attach') attach(message, request);
      else if (request.type === 'stats') message.reply({ ...broker.stats });
      else if (request.type === 'publish') {
        broker.publishAnew(request.publication);
        broker.afterCommit(() => message.reply(undefined));
      }
    },
    { localOnly: true, autoReply: false },
  );
}

async function opener(file: string): Promise<(changed: () => void) => BrokerStore> {
  const { BrokerStore } = await import('./store.js');
  return (changed) => new BrokerStore(file, changed);
}
