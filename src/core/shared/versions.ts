/** Keys share these by their hash. Two that meet in one only cost each other some copies. */
const KEY_SLOTS = 65_536;
const SPACE_SLOTS = 1024;

/**
 * Counters that every thread can read: one rises whenever an entry may have changed. A copy that
 * was asked for at some version is exact for as long as that version stands.
 */
export class Versions {
  constructor(
    readonly counters: Int32Array = new Int32Array(
      new SharedArrayBuffer((KEY_SLOTS + SPACE_SLOTS) * Int32Array.BYTES_PER_ELEMENT),
    ),
  ) {}

  /** The version of an entry, by the `hashOf` its space and its key. */
  of(spaceHash: number, keyHash: number): number {
    const { counters } = this;
    const ofKey = Atomics.load(counters, keySlot(spaceHash, keyHash));
    return (ofKey + Atomics.load(counters, spaceSlot(spaceHash))) | 0;
  }

  raise(space: string, key: string): void {
    Atomics.add(this.counters, keySlot(hashOf(space), hashOf(key)), 1);
  }

  raiseSpace(space: string): void {
    Atomics.add(this.counters, spaceSlot(hashOf(space)), 1);
  }

  raiseAll(): void {
    for (let hash = 0; hash < SPACE_SLOTS; hash++) Atomics.add(this.counters, spaceSlot(hash), 1);
  }
}

/** FNV-1a, folded to a size that V8 keeps without a box. */
export function hashOf(text: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return (hash ^ (hash >>> 16)) & 0x3fffffff;
}

const keySlot = (spaceHash: number, keyHash: number): number => (spaceHash ^ keyHash) % KEY_SLOTS;
const spaceSlot = (spaceHash: number): number => KEY_SLOTS + (spaceHash % SPACE_SLOTS);
