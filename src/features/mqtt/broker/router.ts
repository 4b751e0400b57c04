import { isShared, patternOf } from '../topics.js';
import { identifierProperty } from '../wire/bytes.js';
import type { ApplicationMessage } from './message.js';
import type { SubscriptionState } from './records.js';
import type { BrokerScope, MqttSession, Subscription } from './session.js';
import { depthCost, TopicTree } from './tree.js';

/** How fit a node is to take a message of a shared subscription. */
export const Presence = { NONE: 0, OFFLINE: 1, ONLINE: 2 } as const;

/** A shared subscription. */
class Group {
  readonly members: Subscription[] = [];
  /** The other nodes that have members, with their `Presence`. */
  readonly nodes = new Map<string, number>();
  #nodeTurn = 0;
  #memberTurn = 0;

  constructor(readonly filter: string) {}

  get presence(): number {
    if (this.members.length === 0) return Presence.NONE;
    return this.members.some(({ session }) => session.online) ? Presence.ONLINE : Presence.OFFLINE;
  }

  /** The other node whose turn it is, or nothing for this one. */
  nextNode(): string | undefined {
    if (this.nodes.size === 0) return undefined;
    const all: [string | undefined, number][] = [[undefined, this.presence], ...this.nodes];
    const best = Math.max(...all.map(([, presence]) => presence));
    const fit = all.filter(([, presence]) => presence === best);
    return fit[this.#nodeTurn++ % fit.length]?.[0];
  }

  /** The next in turn that keeps up; or else the connected one that is least behind; or else the next. */
  nextMember(): Subscription | undefined {
    const { members } = this;
    let best: Subscription | undefined;
    for (let tried = 0; tried < members.length; tried++) {
      const member = members[this.#memberTurn++ % members.length] as Subscription;
      if (!member.session.online) continue;
      if (member.session.backlog < KEEPING_UP) return member;
      if (!best || member.session.backlog < best.session.backlog) best = member;
    }
    return best ?? members[this.#memberTurn++ % members.length];
  }
}

/** The subscriptions of one filter. */
interface Bucket {
  /** Most filters have one subscriber, who then costs no set. */
  plain: Subscription | Set<Subscription> | undefined;
  groups: Map<string, Group> | undefined;
}

/** For each other node, the shared subscriptions whose turn it has for a message. */
export type Turns = [node: string, filter: string][];

const KEEPING_UP = 256 * 1024;
const SUBSCRIPTION_BYTES = 256;
const costOf = (filter: string): number => SUBSCRIPTION_BYTES + filter.length + depthCost(filter);

export const identifiersOf = ({ identifier }: SubscriptionState): string =>
  identifier === 0 ? '' : identifierProperty(identifier);

/** Knows every subscription, and hands a message to the sessions that want it. */
export class SubscriptionRouter {
  /** Told when this node's `Presence` in a shared subscription may have changed. */
  onPresence: ((filter: string, presence: number) => void) | undefined;
  readonly #tree = new TopicTree<Bucket>();
  readonly #matched: MqttSession[] = [];
  #round = 0;
  #bytes = 0;

  constructor(private readonly broker: BrokerScope) {}

  hasRoom(session: MqttSession, filter: string): boolean {
    const { maxSubscriptions, maxSubscriptionBytes } = this.broker.limits;
    if (session.subscriptions.has(filter)) return true;
    return (
      session.subscriptions.size < maxSubscriptions &&
      this.#bytes + costOf(filter) <= maxSubscriptionBytes
    );
  }

  subscribe(session: MqttSession, state: SubscriptionState): void {
    const { filter, qos, noLocal, retainAsPublished, retainHandling, identifier } = state;
    this.unsubscribe(session, filter);
    const subscription = {
      session,
      filter,
      qos,
      noLocal,
      retainAsPublished,
      retainHandling,
      identifier,
    };
    session.subscriptions.set(filter, subscription);
    this.#count(filter, 1);
    if (isShared(filter)) {
      this.#changeGroup(filter, (group) => group.members.push(subscription));
      return;
    }
    const bucket = this.#bucket(filter);
    if (bucket.plain instanceof Set) bucket.plain.add(subscription);
    else bucket.plain = bucket.plain ? new Set([bucket.plain, subscription]) : subscription;
  }

  /** Says whether there was such a subscription. */
  unsubscribe(session: MqttSession, filter: string): boolean {
    const subscription = session.subscriptions.get(filter);
    if (!subscription) return false;
    session.subscriptions.delete(filter);
    this.#count(filter, -1);
    if (isShared(filter)) {
      this.#changeGroup(filter, ({ members }) => members.splice(members.indexOf(subscription), 1));
      return true;
    }
    const bucket = this.#bucket(filter);
    if (bucket.plain instanceof Set && bucket.plain.size > 1) bucket.plain.delete(subscription);
    else bucket.plain = undefined;
    if (!bucket.plain && !bucket.groups) this.#tree.delete(filter);
    return true;
  }

  /** The session's client has come or gone. */
  refresh(session: MqttSession): void {
    if (!this.onPresence) return;
    for (const filter of session.subscriptions.keys()) {
      if (isShared(filter)) this.#changeGroup(filter, () => undefined);
    }
  }

  setPresence(node: string, filter: string, presence: number): void {
    this.#changeGroup(filter, ({ nodes }) =>
      presence === Presence.NONE ? nodes.delete(node) : nodes.set(node, presence),
    );
  }

  /**
   * Says whether anyone here wanted it. Shared subscriptions are served only with `turns`, which gains
   * those that fall to another node. `skip` leaves out sessions that have had the message.
   */
  route(
    message: ApplicationMessage,
    from?: MqttSession,
    turns?: Turns,
    skip?: (session: MqttSession) => boolean,
  ): boolean {
    const buckets = this.#tree.matching(message.topic);
    const matched = this.#matched;
    this.#round++;
    let shared = false;
    for (const { plain, groups } of buckets) {
      if (plain instanceof Set) for (const one of plain) this.#match(one, message, from);
      else if (plain) this.#match(plain, message, from);
      if (!groups || !turns) continue;
      shared = true;
      for (const group of groups.values()) {
        const node = group.nextNode();
        if (node === undefined) serve(group, message);
        else turns.push([node, group.filter]);
      }
    }
    const wanted = shared || matched.length > 0;
    for (let session = matched.pop(); session; session = matched.pop()) {
      if (skip?.(session)) continue;
      session.offer(message, session.matchQos, session.matchRetain, session.matchIdentifiers);
    }
    return wanted;
  }

  /** Gives a message to one member on this node. Says whether there is any. */
  routeShared(message: ApplicationMessage, filter: string): boolean {
    const group = this.#tree.get(patternOf(filter))?.groups?.get(filter);
    return group !== undefined && serve(group, message);
  }

  /** Overlapping filters make one delivery, at the highest QoS and with every identifier. */
  #match(
    subscription: Subscription,
    message: ApplicationMessage,
    from: MqttSession | undefined,
  ): void {
    const { session, qos } = subscription;
    if (subscription.noLocal && session === from) return;
    const retain = message.retain && subscription.retainAsPublished;
    if (session.matchRound === this.#round) {
      if (qos > session.matchQos) session.matchQos = qos;
      session.matchRetain ||= retain;
      session.matchIdentifiers += identifiersOf(subscription);
    } else {
      session.matchRound = this.#round;
      session.matchQos = qos;
      session.matchRetain = retain;
      session.matchIdentifiers = identifiersOf(subscription);
      this.#matched.push(session);
    }
  }

  #bucket(pattern: string): Bucket {
    let bucket = this.#tree.get(pattern);
    if (!bucket) {
      bucket = { plain: undefined, groups: undefined };
      this.#tree.set(pattern, bucket);
    }
    return bucket;
  }

  #changeGroup(filter: string, change: (group: Group) => unknown): void {
    const bucket = this.#bucket(patternOf(filter));
    const group = bucket.groups?.get(filter) ?? new Group(filter);
    bucket.groups = (bucket.groups ?? new Map()).set(filter, group);
    change(group);
    this.onPresence?.(filter, group.presence);
    if (group.members.length + group.nodes.size === 0) bucket.groups.delete(filter);
    if (bucket.groups.size === 0) bucket.groups = undefined;
    if (!bucket.plain && !bucket.groups) this.#tree.delete(patternOf(filter));
  }

  #count(filter: string, change: 1 | -1): void {
    this.#bytes += change * costOf(filter);
    this.broker.stats.subscriptions += change;
  }
}

function serve(group: Group, message: ApplicationMessage): boolean {
  const member = group.nextMember();
  if (!member) return false;
  const retain = message.retain && member.retainAsPublished;
  member.session.offer(message, member.qos, retain, identifiersOf(member), group.filter);
  return true;
}
