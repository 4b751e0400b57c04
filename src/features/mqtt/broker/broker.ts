import type { Identity } from '../../../base/identity/index.js';
import { type AnyContext, instanceInfo } from '../../../core/runtime/index.js';
import type { Limits } from '../limits.js';
import type { Publication } from '../wire/content.js';
import { BusRules } from './bus-rules.js';
import type { Client } from './client.js';
import { Federation } from './cluster.js';
import { Message } from './message.js';
import { Retained } from './retained.js';
import { Lookups } from './retained-lookups.js';
import { Router, type Turns } from './router.js';
import type { Session, Surroundings } from './session.js';
import { Sessions } from './sessions.js';
import { Tally } from './stats.js';
import type { Store } from './store.js';
import { Wills } from './wills.js';

/** The client that published a message. */
export interface Author {
  readonly clientId: string;
  readonly user?: Identity | undefined;
}

/** All state of one broker on one node. It has a thread to itself, so nothing here needs a lock. */
export class Hub implements Surroundings {
  readonly tally: Tally;
  readonly router: Router;
  readonly retained: Retained;
  readonly lookups: Lookups;
  readonly sessions: Sessions;
  readonly rules: BusRules;
  readonly federation: Federation | undefined;
  readonly store: Store | undefined;
  #afterCommit: (() => void)[] = [];
  #scheduled = false;

  constructor(
    ctx: AnyContext,
    name: string,
    public limits: Limits,
    openStore?: (changed: () => void) => Store,
  ) {
    const { clustered } = instanceInfo(ctx);
    this.store = openStore?.(() => this.#schedule());
    this.tally = new Tally(ctx.log);
    this.router = new Router(this);
    this.retained = new Retained(this, clustered);
    this.lookups = new Lookups(this.retained, this.tally);
    const wills = new Wills(this, (will) => this.publishAnew(will.publication, will));
    this.sessions = new Sessions(this, this.router, wills);
    this.rules = new BusRules(ctx, this);
    this.federation = clustered ? new Federation(ctx, name, this) : undefined;
    const saved = this.store?.load();
    for (const kept of saved?.retained ?? []) this.retained.restore(kept);
    for (const luggage of saved?.sessions ?? []) this.sessions.unpack(luggage, true);
    for (const will of saved?.wills ?? [])
      wills.restore(will, this.sessions.get(will.clientId)?.expiry ?? 0);
  }

  /** Says whether anyone may have wanted it. Only a message with an `author` goes to the bus. */
  publish(message: Message, author?: Author, from?: Session): boolean {
    this.tally.received++;
    const stamp = message.retain ? this.retained.nextStamp() : 0;
    if (message.retain) this.retained.put({ message, stamp });
    const turns: Turns = [];
    const routed = this.router.route(message, from, turns);
    const ruled = author !== undefined && this.rules.toBus(message, author);
    return this.federation?.forward(message, stamp, turns) || routed || ruled;
  }

  publishAnew(publication: Publication, author?: Author): void {
    const { qos, retain, expiry } = publication;
    const from = author && this.sessions.get(author.clientId);
    this.publish(Message.fresh(publication, qos, retain, expiry), author, from);
  }

  /** Takes the client's id from whoever has it, on any node, and accepts the client. */
  admit(client: Client): Promise<void> {
    const { arrival } = client;
    return this.sessions.inTurn(arrival.clientId, async () => {
      if (client.gone) return;
      await this.sessions.vacate(arrival);
      await this.federation?.moves.fetch(arrival);
      if (!client.gone) this.sessions.enter(client);
    });
  }

  /** Nothing is said to anyone before the store has what it rests on. One commit serves a whole turn. */
  afterCommit(action: () => void): void {
    this.#afterCommit.push(action);
    this.#schedule();
  }

  /** A commit that fails ends the thread, with nothing acknowledged. The hub then starts again from the file. */
  commit(): void {
    this.#scheduled = false;
    this.store?.commit();
    for (const action of this.#afterCommit.splice(0)) action();
  }

  #schedule(): void {
    if (!this.#scheduled) setImmediate(() => this.commit());
    this.#scheduled = true;
  }
}
