import { invalidArgument, messageOf } from '../../../base/errors/index.js';
import { type Identity, restoreUser } from '../../../base/identity/index.js';
import type { Message as BusMessage, Consumer } from '../../../core/bus/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import {
  type Checked,
  type FromBusRule,
  filterOf,
  namesOf,
  type PayloadFormat,
  PLACEHOLDER,
  type Rules,
  type ToBusRule,
} from '../rules.js';
import type { Payload } from '../types.js';
import type { Binary } from '../wire/bytes.js';
import { type Publication, publicationOf, toBuffer } from '../wire/content.js';
import type { BrokerCluster } from './cluster.js';
import type { ApplicationMessage } from './message.js';
import type { BrokerStats } from './stats.js';
import { TopicTree } from './tree.js';

/** The client that published a message. */
export interface Publisher {
  readonly clientId: string;
  readonly user?: Identity | undefined;
}

interface RuleBroker {
  readonly stats: BrokerStats;
  readonly cluster: BrokerCluster | undefined;
  publishAnew(publication: Publication): void;
  afterCommit(action: () => void): void;
}

type Outward = Checked<ToBusRule> & { names: (string | undefined)[] };
type Inward = Checked<FromBusRule>;

/** It refuses what is not UTF-8, and leaves out a byte-order mark. */
const UTF8 = new TextDecoder('utf-8', { fatal: true });

/** Runs the rules of all attached instances, each rule once however many have it. */
export class BusRules {
  readonly #given = new Set<Rules>();
  readonly #consumers = new Map<string, Consumer>();
  #outward: TopicTree<Outward[]> | undefined;
  #inward = new Map<string, Inward>();

  constructor(
    private readonly ctx: AnyContext,
    private readonly broker: RuleBroker,
  ) {}

  /** Returns an undo. */
  add(rules: Rules): () => void {
    this.#given.add(rules);
    this.#rebuild();
    return () => void (this.#given.delete(rules) && this.#rebuild());
  }

  async ready(): Promise<void> {
    await Promise.all([...this.#consumers.values()].map(({ ready }) => ready));
  }

  /** Says whether a rule matched. */
  toBus(message: ApplicationMessage, publisher: Publisher): boolean {
    const matched = this.#outward?.matching(message.topic);
    if (!matched?.length) return false;
    for (const rule of matched.flat()) {
      this.#send(rule, message, publisher).catch((error) => this.#drop(message.topic, error));
    }
    return true;
  }

  async #send(
    rule: Outward,
    { topic, payload, qos, retain }: ApplicationMessage,
    { clientId, user }: Publisher,
  ): Promise<void> {
    const headers: Record<string, string> = { topic, clientId, qos: `${qos}`, retain: `${retain}` };
    for (const [depth, level] of topic.split('/').entries()) {
      const name = rule.names[depth];
      if (name) headers[name] = level;
    }
    const address = rule.address.replace(PLACEHOLDER, (_, name) => headers[name] as string);
    const options = { headers, user: user && restoreUser(user) };
    await this.ctx.bus[rule.delivery](address, bodyOf(payload, rule.format), options);
  }

  #receive(message: BusMessage): void {
    const { cluster } = this.broker;
    for (const [key, rule] of this.#inward) {
      // A publish reaches the broker of every node, and one of them speaks for all.
      if (rule.address !== message.address || (message.published && cluster?.yields(key))) continue;
      try {
        const topic = rule.topic.replace(PLACEHOLDER, (_, name) => levelOf(name, message));
        this.broker.publishAnew(publicationOf(topic, payloadOf(message.body, rule.format), rule));
      } catch (error) {
        this.#drop(message.address, error);
        message.fail(400, messageOf(error));
      }
    }
    if (message.expectsReply) this.broker.afterCommit(() => message.reply(undefined));
  }

  #drop(subject: string, error: unknown): void {
    this.broker.stats.drop('rule', `${subject}: ${messageOf(error)}`);
  }

  #rebuild(): void {
    const distinct = <Rule>(of: (rules: Rules) => Rule[]): Map<string, Rule> =>
      new Map([...this.#given].flatMap(of).map((rule) => [JSON.stringify(rule), rule]));
    this.#outward = undefined;
    for (const rule of distinct(({ toBus }) => toBus).values()) {
      const filter = filterOf(rule.topic);
      this.#outward ??= new TopicTree();
      this.#outward.set(filter, [
        ...(this.#outward.get(filter) ?? []),
        { ...rule, names: namesOf(rule.topic) },
      ]);
    }
    const before = this.#inward;
    this.#inward = distinct(({ fromBus }) => fromBus);
    for (const key of [...before.keys(), ...this.#inward.keys()]) {
      this.broker.cluster?.announce(key, Number(this.#inward.has(key)));
    }
    const addresses = new Set([...this.#inward.values()].map(({ address }) => address));
    for (const [address, consumer] of this.#consumers) {
      if (addresses.delete(address)) continue;
      this.#consumers.delete(address);
      void consumer.unregister();
    }
    if (this.ctx.signal.aborted) return;
    for (const address of addresses) {
      const consumer = this.ctx.bus.consumer(address, (message) => this.#receive(message), {
        autoReply: false,
      });
      this.#consumers.set(address, consumer);
    }
  }
}

function bodyOf(payload: Binary, format: PayloadFormat): unknown {
  const bytes = toBuffer(payload);
  if (format === 'bytes') return bytes;
  return format === 'text' ? UTF8.decode(bytes) : JSON.parse(UTF8.decode(bytes));
}

function payloadOf(body: unknown, format: PayloadFormat): Payload {
  return format === 'json' ? (JSON.stringify(body) ?? '') : (body as Payload);
}

/** A sender chooses one level with each name, and can reach no other part of the topic tree. */
function levelOf(name: string, { headers, body }: BusMessage): string {
  const holder = [headers, Object(body)].find((candidate) => Object.hasOwn(candidate, name));
  const value: unknown = holder?.[name];
  const level = typeof value === 'number' ? `${value}` : value;
  if (typeof level === 'string' && /^[^/+#$][^/+#]*$/.test(level)) return level;
  throw invalidArgument(
    `The topic needs a header or field "${name}": text without /, + or #, and no $ first.`,
  );
}
