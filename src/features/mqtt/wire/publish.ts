import { protocolError, Reason, Violation } from '../reasons.js';
import { aliasProperty, type Binary, expiryProperty, publishPacket } from './bytes.js';
import { type Content, utf8Of } from './content.js';
import { readTopic } from './packets.js';

/** A longer topic is sent in full each time, so that a client cannot make us keep much. */
const MAX_ALIASED_LENGTH = 1024;
const ALIAS_BYTES = 4;

/** The topic aliases of one MQTT 5 connection. Each direction has its own. */
export class Aliases {
  readonly #incoming = new Map<number, string>();
  readonly #outgoing = new Map<string, number>();

  constructor(
    private readonly maxIncoming: number,
    private readonly maxOutgoing: number,
  ) {}

  /** The topic of a PUBLISH that came with `alias`. */
  resolve(alias: number, topic: string): string {
    if (alias > this.maxIncoming) {
      throw new Violation(Reason.TOPIC_ALIAS_INVALID, `A topic alias is above ${this.maxIncoming}`);
    }
    if (topic !== '') this.#incoming.set(alias, readTopic(topic));
    const known = this.#incoming.get(alias);
    if (known === undefined) throw protocolError('A topic alias is used before it is set');
    return known;
  }

  /** The alias that the client knows `topic` by, or 0. */
  known(topic: string): number {
    return this.#outgoing.get(topic) ?? 0;
  }

  /** A new alias for `topic`, or 0 if none is left. The first topics get them. */
  assign(topic: string): number {
    const alias = this.#outgoing.size + 1;
    if (alias > this.maxOutgoing || topic.length > MAX_ALIASED_LENGTH) return 0;
    this.#outgoing.set(topic, alias);
    return alias;
  }
}

/** A PUBLISH for one client, or nothing if it is over its `limit`. Only MQTT 5 has `aliases`. */
export function encodePublish(
  { topic, properties, payload }: Content,
  flags: number,
  expiry: number,
  identifiers: Binary,
  aliases: Aliases | undefined,
  limit = Number.POSITIVE_INFINITY,
): Binary | undefined {
  if (!aliases) return publishPacket(flags, utf8Of(topic), undefined, payload);
  const all = expiryProperty(expiry) + identifiers + properties;
  const plain = publishPacket(flags, utf8Of(topic), all, payload);
  if (plain.length + ALIAS_BYTES >= limit) return plain.length > limit ? undefined : plain;
  const known = aliases.known(topic);
  const alias = known || aliases.assign(topic);
  if (alias === 0) return plain;
  return publishPacket(flags, known ? '' : utf8Of(topic), aliasProperty(alias) + all, payload);
}
