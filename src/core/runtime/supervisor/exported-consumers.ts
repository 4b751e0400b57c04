import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import { nodeOf, type Registration, type RegistryChange, type ThreadBus } from '../../bus/index.js';
import type { ConsumerChange } from '../cluster.js';

const keyOf = ({ host, id }: Pick<Registration, 'host' | 'id'>): string => `${host}#${id}`;

/**
 * The consumers that other nodes see: those that a send on this node could reach. So a reload shows
 * them the new code's consumers, in place of the old, only once it has finished starting.
 */
export class ExportedConsumers {
  readonly #byKey = new Map<string, Registration>();
  readonly #byAddress = new Map<string, Registration[]>();
  /** Addresses whose consumers may have changed. */
  readonly #stale = new Set<string>();
  #lost: ConsumerChange[] = [];
  #withdrawn = false;

  constructor(private readonly bus: ThreadBus) {}

  all(): Registration[] {
    return [...this.#byKey.values()];
  }

  note(change: RegistryChange): void {
    if (change.type === 'add') this.#stale.add(change.consumer.address);
    else if (change.type === 'remove') this.#suspect([this.#byKey.get(keyOf(change))]);
    else if (change.type === 'promote') this.#suspect(this.bus.routes.consumers());
    else if (change.type === 'lost' && nodeOf(change.host) === nodeOf(this.bus.setup.host)) {
      this.#suspect(this.all().filter(({ host }) => host === change.host));
      this.#lost.push(change);
    }
  }

  /** Hides all but the toolkit's own consumers, which connections that still drain depend on. */
  withdraw(): void {
    this.#withdrawn = true;
    this.#suspect(this.all());
  }

  /** What has changed since the last call. Additions come first, so that no address is ever bare. */
  takeChanges(): ConsumerChange[] {
    if (this.#stale.size === 0 && this.#lost.length === 0) return [];
    const added: ConsumerChange[] = [];
    const removed: ConsumerChange[] = [];
    for (const address of this.#stale) {
      const now = this.bus.routes
        .everyone(address, { localOnly: true })
        .map(({ consumer }) => consumer)
        .filter((consumer) => this.#shows(consumer));
      const kept = new Set(now);
      for (const consumer of this.#byAddress.get(address) ?? []) {
        if (kept.delete(consumer)) continue;
        this.#byKey.delete(keyOf(consumer));
        removed.push({ type: 'remove', host: consumer.host, id: consumer.id });
      }
      for (const consumer of kept) {
        this.#byKey.set(keyOf(consumer), consumer);
        added.push({ type: 'add', consumer });
      }
      if (now.length > 0) this.#byAddress.set(address, now);
      else this.#byAddress.delete(address);
    }
    this.#stale.clear();
    return [...added, ...removed, ...this.#lost.splice(0)];
  }

  #shows({ local, address, note }: Registration): boolean {
    if (local) return false;
    return !this.#withdrawn || (address.startsWith(INTERNAL_PREFIX) && note === undefined);
  }

  #suspect(consumers: (Registration | undefined)[]): void {
    for (const consumer of consumers) if (consumer) this.#stale.add(consumer.address);
  }
}
