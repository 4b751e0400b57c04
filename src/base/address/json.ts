/** What a value of the bus becomes where only JSON fits, as on a bridge. */
export type JsonForm<T> = T extends Date | bigint | Uint8Array | ArrayBuffer
  ? string
  : T extends ReadonlySet<infer Item>
    ? JsonForm<Item>[]
    : T extends ReadonlyMap<unknown, infer Item>
      ? Record<string, JsonForm<Item>>
      : T extends object
        ? { [Key in keyof T]: JsonForm<T[Key]> }
        : T;

/** @internal A copy that `JSON.stringify` takes without loss or error. */
export function jsonForm(value: unknown): unknown {
  if (typeof value === 'bigint') return `${value}`;
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof ArrayBuffer) return base64url(new Uint8Array(value));
  if (value instanceof Uint8Array) return base64url(value);
  if (Array.isArray(value) || value instanceof Set) return Array.from(value, jsonForm);
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === 'function') return toJSON.call(value);
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return Object.fromEntries(entries.map(([key, item]) => [jsonForm(key), jsonForm(item)]));
}

function base64url(bytes: Uint8Array): string {
  if (typeof Buffer === 'function') return Buffer.from(bytes).toString('base64url');
  const binary = Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
  return btoa(binary).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}
