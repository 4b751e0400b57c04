import type { Aliases } from './aliases.js';
import { aliasProperty, type Binary, expiryProperty, publishPacket } from './bytes.js';
import { type Content, utf8Of } from './content.js';

const ALIAS_BYTES = 4;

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
