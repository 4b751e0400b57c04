import { setImmediate as nextTurn } from 'node:timers/promises';
import { boundedCache, type Cache, clock, TimeSlice } from '../../base/util/index.js';
import { copy, Measure, unpack } from '../../base/values/index.js';
import type { SharedCalls } from './service.js';
import type { Tables } from './tables.js';
import { hashOf, type Versions } from './versions.js';

const MAX_BYTES = 16 * 1024 * 1024;
/** So that no one value drives all others out. */
const MAX_COPY_BYTES = MAX_BYTES / 4;
/** Roughly what a copy takes beside its name and its value. */
const OVERHEAD = 256;

/** What was at a key. */
interface Copy {
  readonly space: string;
  readonly key: string;
  readonly present: boolean;
  /** Never handed out, if it is kept. */
  readonly value: unknown;
  readonly bytes: number;
  readonly version: number;
  /** On this thread's clock, and never later than the entry's own end. */
  readonly expiresAt: number;
}

/** This node's own tables. A thread answers repeated reads from its copies. */
export class NodeTables implements Tables {
  #kept: Cache<number, Copy> | undefined;
  readonly #slice = new TimeSlice();
  readonly #measure = Measure.forReuse();

  constructor(
    private readonly service: SharedCalls,
    private readonly versions: Versions,
  ) {}

  readonly run = (async (operation, ...args) => {
    // A read that follows must queue behind this write, also if nobody awaits the write.
    const [space, key] = args;
    if (operation === 'clear') this.versions.raiseSpace(space);
    else if (key !== undefined) this.versions.raise(space, key);
    return this.service.table(true, operation, args);
  }) as Tables['run'];

  get(space: string, key: string): Promise<unknown> {
    return this.#look(space, key, this.#valueOf);
  }

  has(space: string, key: string): Promise<boolean> {
    return this.#look(space, key, isPresent);
  }

  readonly #valueOf = ({ value, bytes }: Copy): unknown =>
    bytes > MAX_COPY_BYTES ? value : copy(value, 'value', this.#measure);

  #look<T>(space: string, key: string, answer: (found: Copy) => T): Promise<T> {
    const spaceHash = hashOf(space);
    const keyHash = hashOf(key);
    const found = this.#kept?.get(slotOf(spaceHash, keyHash));
    const isSame = found?.key === key && found.space === space;
    if (isSame && found.version === this.versions.of(spaceHash, keyHash)) {
      const now = clock();
      if (now < found.expiresAt) {
        // A loop that polls a key must not starve the timer or the socket that would change it.
        return this.#slice.isOver(now) ? nextTurn(answer(found)) : Promise.resolve(answer(found));
      }
    }
    return this.#fetch(space, key, answer);
  }

  async #fetch<T>(space: string, key: string, answer: (found: Copy) => T): Promise<T> {
    const spaceHash = hashOf(space);
    const keyHash = hashOf(key);
    // Both are taken before asking: whatever happens meanwhile can only end the copy too early.
    const version = this.versions.of(spaceHash, keyHash);
    const askedAt = clock();
    const reading = await this.service.read(space, key);
    const value = reading && unpack(reading[0]);
    const found: Copy = {
      space,
      // A copy, since a part of a request's head would keep all of it alive.
      key: structuredClone(key),
      present: reading !== undefined,
      value,
      bytes: OVERHEAD + bytesOf(space + key) + bytesOf(value),
      version,
      expiresAt: askedAt + (reading?.[1] ?? Infinity),
    };
    this.#kept ??= boundedCache({ maxSize: MAX_BYTES, maxEntrySize: MAX_COPY_BYTES });
    this.#kept.set(slotOf(spaceHash, keyHash), found, { size: found.bytes });
    return answer(found);
  }
}

const isPresent = ({ present }: Copy): boolean => present;

/** A small number is found faster than a joined text. Two keys that share one only drive each other out. */
const slotOf = (spaceHash: number, keyHash: number): number =>
  (Math.imul(spaceHash, 31) ^ keyHash) & 0x3fffffff;

/** What a value takes in memory, on the high side. Its JSON can be twenty times shorter. */
function bytesOf(value: unknown): number {
  if (typeof value === 'string') return 32 + value.length * 2;
  if (typeof value === 'bigint') return 32 + value.toString(16).length;
  if (typeof value !== 'object' || value === null) return 24;
  if (Buffer.isBuffer(value)) return 256 + value.length;
  let bytes = value instanceof Map || value instanceof Set || value instanceof Date ? 256 : 64;
  if (Symbol.iterator in value) {
    for (const item of value as Iterable<unknown>) bytes += bytesOf(item);
  } else for (const key in value) bytes += bytesOf(key) + bytesOf(Reflect.get(value, key));
  return bytes;
}
