import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JsMsg,
  StorageType,
  type StoredMsg,
} from '@nats-io/jetstream';
import { headers, type MsgHdrs, nanos } from '@nats-io/transport-node';
import { digest } from '../digest.js';
import type { JetStreamCalls, RunOptions, StreamSpec, Work } from './jetstream.js';
import { scan } from './scan.js';

const KEY = 'Verticle-Key';
const EXPIRES = 'Verticle-Expires';
const OPERATION = 'KV-Operation';
const ID_IN_PROCESS = 10158;
const CONFLICTS: number[] = [
  ID_IN_PROCESS,
  JetStreamApiCodes.StreamWrongLastSequence,
  JetStreamApiCodes.StreamWrongLastSequenceUnknown,
];
/** Calls that one listing or sweep has open. */
const BATCH = 32;
/** A table with this share of the bucket's entries is quicker to scan for than to read one by one. */
const WORTH_A_SCAN = 0.2;
/** Longer than a write can wait for the servers to agree. Each write costs them memory for this long. */
const ID_WINDOW = 60_000;

export interface Entry {
  text: string;
  /** In milliseconds since 1970; 0 for never. */
  expiresAt: number;
}

/** `revision` is what a write must name to follow this read; 0 if nothing is stored. */
export interface Stored {
  entry: Entry | undefined;
  revision: number;
}

/** `unsure` if another write came first, which may have been an earlier try of this one. */
export type Written = number | 'conflict' | 'unsure';

/** A JetStream key-value bucket. Subjects hold digests, so that any text of any length is a key. */
export class Bucket {
  readonly #stream: StreamSpec;
  readonly #prefix: string;

  constructor(
    readonly streams: JetStreamCalls,
    private readonly options: RunOptions = {},
  ) {
    const bucket = `verticle-${streams.link.settings.name}`;
    this.#prefix = `$KV.${bucket}`;
    const config = {
      name: `KV_${bucket}`,
      description: 'Verticle shared data, format 1',
      subjects: [`${this.#prefix}.>`],
      storage: StorageType.File,
      discard: DiscardPolicy.New,
      max_msgs_per_subject: 1,
      duplicate_window: nanos(ID_WINDOW),
      allow_rollup_hdrs: true,
      // Reads go to the leader, because a follower may be behind.
      allow_direct: false,
    };
    this.#stream = { config };
  }

  checkSize(key: string, text: string): void {
    this.streams.checkSize('A shared value', Buffer.byteLength(text) + writeKey(key).length);
  }

  async read(space: string, key: string): Promise<Stored> {
    const message = await this.#last(this.#subject(space, key));
    if (!message) return { entry: undefined, revision: 0 };
    const { header, seq } = message;
    const entry = { text: message.string(), expiresAt: Number(header.get(EXPIRES)) };
    return { entry: isLive(header) ? entry : undefined, revision: seq };
  }

  /**
   * Writes only if `revision` is still the last; with no `entry`, deletes. A NATS 2.9 cluster checks
   * that before its servers agree, and so lets two racing writes through. It does agree on message
   * ids, so an id that names the revision lets only one write follow it.
   */
  write(space: string, key: string, entry: Entry | undefined, revision: number): Promise<Written> {
    const subject = this.#subject(space, key);
    const msgID = revision > 0 ? String(revision) : undefined;
    return this.#run(async ({ client }, repeated) => {
      const head = headers();
      if (entry) head.set(KEY, writeKey(key));
      else head.set(OPERATION, 'DEL');
      if (entry?.expiresAt) head.set(EXPIRES, String(entry.expiresAt));
      try {
        const options = { headers: head, msgID, expect: { lastSubjectSequence: revision } };
        const { seq, duplicate } = await client.publish(subject, entry?.text, options);
        if (!duplicate) return seq;
      } catch (error) {
        if (!(error instanceof JetStreamApiError && CONFLICTS.includes(error.code))) throw error;
      }
      return repeated ? 'unsure' : 'conflict';
    });
  }

  /** NATS 2.9 takes quadratic time to deliver by a wildcard, so the table is found in other ways. */
  async keys(space: string): Promise<string[]> {
    const table = `${this.#prefix}.${digest(space)}.`;
    const { state } = await this.#run(({ manager }) =>
      manager.streams.info(this.#stream.config.name, { subjects_filter: `${table}*` }),
    );
    const subjects = Object.keys(state.subjects ?? {});
    const keys = new Map<string, string>();
    const note = (subject: string, head: MsgHdrs | undefined): void => {
      if (head && isLive(head)) keys.set(subject, readKey(head.get(KEY)));
      else keys.delete(subject);
    };
    if (subjects.length > BATCH && subjects.length > state.messages * WORTH_A_SCAN) {
      await scan(this.streams, this.#stream, (page) => {
        for (const { subject, headers } of page)
          if (subject.startsWith(table)) note(subject, headers);
      });
    } else {
      const look = async (subject: string): Promise<void> =>
        note(subject, (await this.#last(subject))?.header);
      while (subjects.length > 0) await Promise.all(subjects.splice(-BATCH).map(look));
    }
    return [...keys.values()];
  }

  /** Removes what has expired or been deleted. By revision, so a newer write is never touched. */
  sweep(): Promise<void> {
    const remove = ({ seq }: JsMsg): Promise<unknown> =>
      this.#run(({ manager }) =>
        manager.streams.deleteMessage(this.#stream.config.name, seq, false).catch((error) => {
          if (!(error instanceof JetStreamApiError)) throw error;
        }),
      );
    return scan(this.streams, this.#stream, async (messages) => {
      const dead = messages.filter(({ headers }) => headers && !isLive(headers));
      while (dead.length > 0) await Promise.all(dead.splice(0, BATCH).map(remove));
    });
  }

  #last(subject: string): Promise<StoredMsg | null> {
    return this.#run(({ manager }) =>
      manager.streams.getMessage(this.#stream.config.name, { last_by_subj: subject }),
    );
  }

  #run<T>(work: Work<T>): Promise<T> {
    return this.streams.run(this.#stream, work, this.options);
  }

  #subject(space: string, key: string): string {
    return `${this.#prefix}.${digest(space)}.${digest(key)}`;
  }
}

function isLive(head: MsgHdrs): boolean {
  const expiresAt = Number(head.get(EXPIRES));
  return !head.has(OPERATION) && (expiresAt === 0 || expiresAt > Date.now());
}

/** Through JSON, which keeps half of a surrogate pair. */
const writeKey = (key: string): string => Buffer.from(JSON.stringify(key)).toString('base64url');
const readKey = (text: string): string => JSON.parse(Buffer.from(text, 'base64url').toString());
