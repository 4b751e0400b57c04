import { alarm } from '../../../base/util/index.js';
import type { Will } from './records.js';
import type { BrokerScope } from './session.js';

/** How long the will of a client that we ourselves dropped waits for it to come back. */
const GRACE = 5000;

/** The wills of connected clients, and those that wait out their delay. */
export class Wills {
  readonly #all = new Map<string, { will: Will; held: boolean; cancel?: () => void }>();

  constructor(
    private readonly broker: BrokerScope,
    private readonly publish: (will: Will) => void,
  ) {}

  register(will: Will): void {
    this.#all.set(will.clientId, { will, held: false });
    this.broker.store?.saveWill(will);
  }

  /** From the store. Its client has had no chance to come back while we were down. */
  restore(will: Will, expiry: number): void {
    this.#all.set(will.clientId, { will, held: false });
    this.arm(will.clientId, will.dueAt ? (will.dueAt - Date.now()) / 1000 : expiry, true);
  }

  /** Its client has gone. The will is due after its delay, or with the end of the session in `expiry` seconds. */
  arm(clientId: string, expiry: number, held: boolean): void {
    const entry = this.#all.get(clientId);
    if (!entry) return;
    const wait = Math.max(Math.min(entry.will.delay, expiry) * 1000, held ? GRACE : 0);
    entry.held = held;
    if (wait === 0) this.execute(clientId);
    else {
      entry.will.dueAt = Date.now() + wait;
      entry.cancel = alarm(entry.will.dueAt, () => this.execute(clientId));
      this.broker.store?.saveWill(entry.will);
    }
  }

  /** The client id has connected again, and goes on with its session or not. */
  returned(clientId: string, resumes: boolean): void {
    if (resumes || this.#all.get(clientId)?.held) this.discard(clientId);
    else this.execute(clientId);
  }

  execute(clientId: string): void {
    const will = this.discard(clientId);
    if (will) this.publish(will);
  }

  discard(clientId: string): Will | undefined {
    const entry = this.#all.get(clientId);
    if (!entry) return undefined;
    entry.cancel?.();
    this.#all.delete(clientId);
    this.broker.store?.deleteWill(clientId);
    return entry.will;
  }
}
