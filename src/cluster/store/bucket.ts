import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JsMsg,
  StorageType,
} from '@nats-io/jetstream';
import { headers, type MsgHdrs } from '@nats-io/transport-node';
import { scan } from './scan.js';
import { digest } from '../digest.js';
import type { StreamSpec, Streams } from './streams.js';

const KEY = 'Verticle-Key';
const EXPIRES = 'Verticle-Expires';
const OPERATION = 'KV-Operation';
const CONFLICTS: number[] = [
  JetStreamApiCodes.StreamWrongLastSequence,
  JetStreamApiCodes.StreamWrongLastSequenceUnknown,
];
const SWEEP_BATCH = 64;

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

  constructor(readonly streams: Streams) {
    const bucket = `verticle-${streams.link.settings.name}`;
    this.#prefix = `$KV.${bucket}`;
    const config = {
      name: `KV_${bucket}`,
      description: 'Verticle shared data, format 1',
      subjects: [`${this.#prefix}.>`],
      storage: StorageType.File,
      discard: DiscardPolicy.New,
      max_msgs_per_subject: 1,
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
    const query = { last_by_subj: this.#subject(space, key) };
    const message = await this.streams.run(this.#stream, ({ manager }) =>
      manager.streams.getMessage(this.#stream.config.name, query),
    );
    if (!message) return { entry: undefined, revision: 0 };
    const { header, seq } = message;
    const entry = { text: message.string(), expiresAt: Number(header.get(EXPIRES)) };
    return { entry: isLive(header) ? entry : undefined, revision: seq };
  }

  /** With no `entry` it deletes. With no `revision` it writes whatever is there. */
  write(space: string, key: string, entry: Entry | undefined, revision?: number): Promise<Written> {
    const subject = this.#subject(space, key);
    return this.streams.run(this.#stream, async ({ client }, repeated) => {
      const head = headers();
      if (entry) head.set(KEY, writeKey(key));
      else head.set(OPERATION, 'DEL');
      if (entry?.expiresAt) head.set(EXPIRES, String(entry.expiresAt));
      try {
        const options = { headers: head, expect: { lastSubjectSequence: revision } };
        return (await client.publish(subject, entry?.text, options)).seq;
      } catch (error) {
        if (!(error instanceof JetStreamApiError && CONFLICTS.includes(error.code))) throw error;
        return repeated ? 'unsure' : 'conflict';
      }
    });
  }

  async keys(space: string): Promise<string[]> {
    const keys = new Map<string, string>();
    await this.#scan(`${digest(space)}.*`, (messages) => {
      for (const { subject, headers } of messages) {
        if (headers && isLive(headers)) keys.set(subject, readKey(headers.get(KEY)));
        else keys.delete(subject);
      }
    });
    return [...keys.values()];
  }

  /** Removes what has expired or been deleted. By revision, so a newer write is never touched. */
  sweep(): Promise<void> {
    const remove = ({ seq }: JsMsg): Promise<unknown> =>
      this.streams.run(this.#stream, ({ manager }) =>
        manager.streams.deleteMessage(this.#stream.config.name, seq, false).catch((error) => {
          if (!(error instanceof JetStreamApiError)) throw error;
        }),
      );
    return this.#scan('>', async (messages) => {
      const dead = messages.filter(({ headers }) => headers && !isLive(headers));
      while (dead.length > 0) await Promise.all(dead.splice(0, SWEEP_BATCH).map(remove));
    });
  }

  #scan(filter: string, visit: (messages: JsMsg[]) => unknown): Promise<void> {
    return scan(this.streams, this.#stream, `${this.#prefix}.${filter}`, visit);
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
