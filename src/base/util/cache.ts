import type * as Lru from 'lru-cache';

export type Cache<Key extends {}, Value extends {}> = Lru.LRUCache<Key, Value>;

/** A cache that drops what was used least recently. The first one on a thread loads the library. */
export function boundedCache<Key extends {}, Value extends {}>(
  options: Lru.LRUCache.Options<Key, Value, unknown>,
): Cache<Key, Value> {
  // Not imported, since browsers load this folder too.
  const { createRequire } = process.getBuiltinModule('node:module');
  const { LRUCache }: typeof Lru = createRequire(import.meta.url)('lru-cache');
  return new LRUCache(options);
}
