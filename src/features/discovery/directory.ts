import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { VerticleError } from '../../base/errors/index.js';
import { fromText, pack, toText, unpack } from '../../base/values/index.js';
import { perThread } from '../../core/extend/index.js';
import { type AnyContext, consumerLookup } from '../../core/runtime/index.js';
import { complete, type ServiceRecord } from './records.js';

/** Each record is the note of a consumer here, so it spreads and goes exactly as consumers do. */
export const RECORDS: string = `${INTERNAL_PREFIX}discovery.records`;

const MAX_RECORD_LENGTH = 64 * 1024;

export interface VersionedRecord {
  /** Rises with each update. During one, both versions are there for a moment. */
  version: number;
  record: ServiceRecord;
}

export function noteOf(entry: VersionedRecord): string {
  const note = toText(pack(entry, 'record'));
  if (note.length <= MAX_RECORD_LENGTH) return note;
  throw new VerticleError(
    'VALUE_TOO_LARGE',
    `The record "${entry.record.name}" has ${note.length} characters; the limit is ${MAX_RECORD_LENGTH}.`,
  );
}

/** All live records, as one thread sees them. Reading asks no other thread. */
export class Directory {
  readonly #notes: (address: string) => string[];
  #parsed = new Map<string, VersionedRecord | undefined>();
  #entries = new Map<string, VersionedRecord>();

  private constructor(ctx: AnyContext) {
    this.#notes = consumerLookup(ctx).notes;
  }

  static of(ctx: AnyContext): Directory {
    return perThread(ctx, RECORDS, () => new Directory(ctx));
  }

  /** By registration. The same object comes back until something changes. */
  entries(): ReadonlyMap<string, VersionedRecord> {
    const notes = this.#notes(RECORDS);
    const known = this.#parsed;
    if (notes.length === known.size && notes.every((note) => known.has(note))) return this.#entries;
    this.#parsed = new Map(notes.map((note) => [note, known.get(note) ?? parse(note)]));
    this.#entries = new Map();
    for (const entry of this.#parsed.values()) {
      if (!entry) continue;
      const { registration } = entry.record;
      const rival = this.#entries.get(registration);
      if (!rival || rival.version < entry.version) this.#entries.set(registration, entry);
    }
    return this.#entries;
  }

  select(matches: (record: ServiceRecord) => boolean): ServiceRecord[] {
    return [...this.entries().values()].map(({ record }) => record).filter(matches);
  }
}

/** A malformed record, from a node in another language, must not hide the others. */
function parse(note: string): VersionedRecord | undefined {
  try {
    const { version, record } = unpack<VersionedRecord>(fromText(note));
    return { version, record: complete(record, String(record.registration)) };
  } catch {
    return undefined;
  }
}
