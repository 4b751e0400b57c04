import { type AnyContext, instanceInfo } from '../../../core/runtime/index.js';
import type { Limits } from '../limits.js';
import type { Publication } from '../wire/content.js';
import { BusRules, type Publisher } from './bus-rules.js';
import { BrokerCluster } from './cluster.js';
import { ApplicationMessage } from './message.js';
import { RetainedMessages } from './retained.js';
import { RetainedLookups } from './retained-lookups.js';
import { SubscriptionRouter, type Turns } from './router.js';
import type { BrokerScope, MqttSession, SessionClient } from './session.js';
import { MqttSessions } from './sessions.js';
import { BrokerStats } from './stats.js';
import type { BrokerStore } from './store.js';
import { Wills } from './wills.js';

/** All state of one broker on one node. It has a thread to itself, so nothing here needs a lock. */
export class Broker implements BrokerScope {
  readonly stats: BrokerStats;
  readonly router: SubscriptionRouter;
  readonly retained: RetainedMessages;
  readonly lookups: RetainedLookups;
  readonly sessions: MqttSessions;
  readonly rules: BusRules;
  readonly cluster: BrokerCluster | undefined;
  #afterCommit: (() => void)[] = [];
  #scheduled = false;

  constructor(
    ctx: AnyContext,
    name: string,
    public limits: Limits,
    readonly store: BrokerStore | undefined,
  ) {
    const { clustered } = instanceInfo(ctx);
    if (store) store.onChange = () => this.#schedule();
    this.stats = new BrokerStats(ctx.log);
    this.router = new SubscriptionRouter(this);
    this.retained = new RetainedMessages(this, clustered);
    this.lookups = new RetainedLookups(this.retained, this.stats);
    const wills = new Wills(this, (will) => this.publishAnew(will.publication, will));
    this.sessions = new MqttSessions(this, this.router, wills);
    this.rules = new BusRules(ctx, this);
    this.cluster = clustered ? new BrokerCluster(ctx, name, this) : undefined;
    const saved = this.store?.load();
    for (const kept of saved?.retained ?? []) this.retained.restore(kept);
    for (const snapshot of saved?.sessions ?? []) this.sessions.unpack(snapshot, true);
    for (const will of saved?.wills ?? [])
      wills.restore(will, this.sessions.get(will.clientId)?.expiry ?? 0);
  }

  /** Says whether anyone may have wanted it. Only a message with a `publisher` goes to the bus. */
  publish(message: ApplicationMessage, publisher?: Publisher, from?: MqttSession): boolean {
    this.stats.received++;
    const stamp = message.retain ? this.retained.nextStamp() : 0;
    if (message.retain) this.retained.put({ message, stamp });
    const turns: Turns = [];
    const routed = this.router.route(message, from, turns);
    const ruled = publisher !== undefined && this.rules.toBus(message, publisher);
    return this.cluster?.forward(message, stamp, turns) || routed || ruled;
  }

  publishAnew(publication: Publication, publisher?: Publisher): void {
    const { qos, retain, expiry } = publication;
    const from = publisher && this.sessions.get(publisher.clientId);
    this.publish(ApplicationMessage.fresh(publication, qos, retain, expiry), publisher, from);
  }

  /** Takes the client's id from whoever has it, on any node, and accepts the client. */
  admit(client: SessionClient): Promise<void> {
    const { connect } = client;
    return this.sessions.inTurn(connect.clientId, async () => {
      if (client.gone) return;
      await this.sessions.vacate(connect);
      await this.cluster?.transfers.fetch(connect);
      if (!client.gone) this.sessions.enter(client);
    });
  }

  /** Nothing is said to anyone before the store has what it rests on. One commit serves a whole turn. */
  afterCommit(action: () => void): void {
    this.#afterCommit.push(action);
    this.#schedule();
  }

  committed(): Promise<void> {
    return new Promise((resolve) => this.afterCommit(resolve));
  }

  /** A commit that fails ends the thread, with nothing acknowledged. The broker then starts again from the file. */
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
