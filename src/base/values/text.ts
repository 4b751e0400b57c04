import type { Packed } from './copy.js';

/** Marks text that is tagged JSON. No JSON text starts with it. */
const TAGGED = '~';

/**
 * A value as text, for another machine or a disk: JSON where JSON loses nothing, and otherwise JSON
 * in which every array starts with a tag. Stored data depends on this form, so it must never change.
 */
export function toText(packed: Packed): string {
  return typeof packed === 'string' ? packed : TAGGED + JSON.stringify(tag(packed[0]));
}

export function fromText(text: string): Packed {
  return text.startsWith(TAGGED) ? [untag(JSON.parse(text.slice(1)))] : text;
}

function tag(value: unknown): unknown {
  if (value === undefined) return ['undefined'];
  if (typeof value === 'bigint') return ['bigint', String(value)];
  if (Object.is(value, -0)) return ['number', '-0'];
  if (typeof value === 'number' && !Number.isFinite(value)) return ['number', String(value)];
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return ['array', value.map(tag)];
  if (value instanceof Date) return ['date', tag(value.getTime())];
  if (value instanceof Set) return ['set', [...value].map(tag)];
  if (value instanceof Map) return ['map', [...value].map((pair) => pair.map(tag))];
  if (value instanceof Uint8Array) {
    return ['bytes', Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64')];
  }
  return mapFields(value, tag);
}

function untag(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (!Array.isArray(value)) return mapFields(value, untag);
  const [name, content] = value;
  switch (name) {
    case 'undefined':
      return undefined;
    case 'bigint':
      return BigInt(content);
    case 'number':
      return Number(content);
    case 'array':
      return content.map(untag);
    case 'date':
      return new Date(untag(content) as number);
    case 'set':
      return new Set(content.map(untag));
    case 'map':
      return new Map(content.map((pair: unknown[]) => pair.map(untag)));
    case 'bytes':
      return Buffer.from(content, 'base64');
    default:
      throw new SyntaxError(`A value has the unknown tag ${JSON.stringify(name)}`);
  }
}

/** `fromEntries` keeps a `__proto__` key as data. */
function mapFields(object: object, change: (field: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([key, field]) => [key, change(field)]));
}
