import {
  AckPolicy,
  JetStreamApiError,
  type MsgRequest,
  RetentionPolicy,
  StorageType,
  type StoredMsg,
} from '@nats-io/jetstream';
import { type Msg, nanos } from '@nats-io/transport-node';
import {
  digest,
  type JetStreamCalls,
  type JetStreamConnection,
  type StreamSpec,
} from '../../cluster/index.js';
import type { QueueCounts } from '../types.js';
import { deliveryOf, pull } from './jetstream-pull.js';
import type {
  ClaimedJob,
  QueueSpec,
  QueueStore,
  Storage,
  StoredDeadLetter,
  StoredJob,
} from './store.js';

/** Kept free in each message for the error that would make it a dead letter. */
const ERROR_ROOM = 8192;
const DELAYED_BATCH = 256;

type Lane = 'ready' | 'delayed';
type Message = StoredJob & {
  interruptions?: number;
  dueAt?: number;
  error?: string;
  failedAt?: number;
};

/** A line of JSON about the job, then its content. */
function write({ content, ...about }: Message): string {
  return `${JSON.stringify(about)}\n${content}`;
}

function read(message: Msg | StoredMsg): Message {
  const text = message.string();
  try {
    const end = text.indexOf('\n');
    const about = JSON.parse(text.slice(0, end));
    if (typeof about.id === 'string') return { ...about, content: text.slice(end + 1) };
  } catch {
    // Not ours. It goes on as a job that cannot be read, and ends as a dead letter.
  }
  return { id: digest(text), content: '', addedAt: Date.now(), failures: 0 };
}

export function jetStreamStorage(streams: JetStreamCalls): Storage {
  return {
    jobLease: streams.link.settings.lockLease,
    open: (queue) => new JetStreamStore(streams, queue),
    close: () => undefined,
  };
}

/**
 * One queue as a work-queue stream. A job moves between its subjects `ready`, `delayed` and `dead` by
 * being written anew and then acknowledged. The new message's id names the old, so it moves only once.
 */
class JetStreamStore implements QueueStore {
  readonly #stream: StreamSpec;
  readonly #name: string;
  readonly #prefix: string;

  constructor(
    private readonly streams: JetStreamCalls,
    queue: QueueSpec,
  ) {
    const { name: cluster, lockLease } = streams.link.settings;
    const key = digest(queue.name);
    const name = `verticle-${cluster}-queue-${key}`;
    const duplicate_window = nanos(queue.duplicateWindow);
    this.#name = name;
    this.#prefix = `verticle.${cluster}.queue.${key}`;
    const addLane = ({ manager }: JetStreamConnection, lane: Lane): Promise<unknown> =>
      manager.consumers.info(name, lane).catch((error) => {
        if (error.status !== 404) throw error;
        return manager.consumers.add(name, {
          durable_name: lane,
          filter_subject: `${this.#prefix}.${lane}`,
          ack_policy: AckPolicy.Explicit,
          ack_wait: nanos(lockLease),
          max_ack_pending: -1,
          max_waiting: 10_000,
        });
      });
    this.#stream = {
      config: {
        name,
        description: 'Verticle queue, format 1',
        subjects: [`${this.#prefix}.>`],
        storage: StorageType.File,
        retention: RetentionPolicy.Workqueue,
        duplicate_window,
      },
      async prepare(jetStream, config) {
        if (config.duplicate_window !== duplicate_window) {
          await jetStream.manager.streams.update(name, { duplicate_window });
        }
        await Promise.all([addLane(jetStream, 'ready'), addLane(jetStream, 'delayed')]);
      },
    };
  }

  async add(job: StoredJob, delay: number): Promise<boolean> {
    await this.streams.connected();
    this.streams.checkSize('A job', Buffer.byteLength(write(job)) + ERROR_ROOM);
    return this.#schedule(job, delay, `add-${digest(job.id)}`);
  }

  take(max: number, signal: AbortSignal, accept: (claimed: ClaimedJob) => void): Promise<void> {
    return this.#pull('ready', max, signal, (message) => accept(this.#hold(message)));
  }

  /** Moves delayed jobs on when their time has come. Until then, the server keeps them back. */
  async tend(signal: AbortSignal): Promise<void> {
    const move = async (message: Msg): Promise<void> => {
      const { dueAt = 0, ...job } = read(message);
      const wait = dueAt - Date.now();
      if (wait > 0) return this.#answer(message, `-NAK ${JSON.stringify({ delay: nanos(wait) })}`);
      await this.#schedule(job, 0, `due-${deliveryOf(message).sequence}`);
      await this.#answer(message, '+ACK');
    };
    const moves: Promise<unknown>[] = [];
    // A move that fails is offered again when its lease ends.
    await this.#pull('delayed', DELAYED_BATCH, signal, (message) => {
      moves.push(move(message).catch(() => undefined));
    });
    await Promise.all(moves);
  }

  counts(): Promise<QueueCounts> {
    return this.#run(async ({ manager }) => {
      const [{ state }, consumer] = await Promise.all([
        manager.streams.info(this.#name, { subjects_filter: `${this.#prefix}.*` }),
        manager.consumers.info(this.#name, 'ready'),
      ]);
      const ready = state.subjects?.[`${this.#prefix}.ready`] ?? 0;
      const delayed = state.subjects?.[`${this.#prefix}.delayed`] ?? 0;
      const running = Math.min(ready, consumer.num_ack_pending);
      const dead = Math.max(0, state.messages - ready - delayed);
      return { waiting: ready - running, running, delayed, dead };
    });
  }

  lastPosition(): Promise<number> {
    return this.#run(
      async ({ manager }) => (await manager.streams.info(this.#name)).state.last_seq,
    );
  }

  async deadLetterAfter(position: number): Promise<StoredDeadLetter | undefined> {
    const found = await this.#get({ seq: position + 1, next_by_subj: `${this.#prefix}.dead.*` });
    return found ? { error: '', failedAt: 0, ...read(found), position: found.seq } : undefined;
  }

  async replay(id: string): Promise<boolean> {
    const found = await this.#get({ last_by_subj: this.#deadSubject(id) });
    if (!found) return false;
    const { content, addedAt } = read(found);
    await this.#schedule({ id, content, addedAt, failures: 0 }, 0, `replay-${found.seq}`);
    return this.#delete(found);
  }

  async discard(id: string): Promise<boolean> {
    const found = await this.#get({ last_by_subj: this.#deadSubject(id) });
    return found !== null && this.#delete(found);
  }

  #hold(message: Msg): ClaimedJob {
    const { interruptions: earlier = 0, ...job } = read(message);
    const { count, sequence } = deliveryOf(message);
    const finish = (): Promise<void> => this.#answer(message, '+ACK');
    const moved = `moved-${sequence}`;
    return {
      job,
      interruptions: earlier + count - 1,
      renew: () => this.streams.link.publish(message.reply as string, '+WPI'),
      finish,
      retry: (delay) =>
        this.#schedule({ ...job, failures: job.failures + 1 }, delay, moved).then(finish),
      bury: (error, failures) => {
        const dead = { ...job, failures, error, failedAt: Date.now() };
        return this.#publish(this.#deadSubject(job.id), dead, moved).then(finish);
      },
      // Not by `-NAK`: NATS 2.9 loses count of deliveries when the only open pull has been given up.
      release: (interruptions) => this.#schedule({ ...job, interruptions }, 0, moved).then(finish),
    };
  }

  #schedule(job: Message, delay: number, messageId: string): Promise<boolean> {
    return delay > 0
      ? this.#publish(`${this.#prefix}.delayed`, { ...job, dueAt: Date.now() + delay }, messageId)
      : this.#publish(`${this.#prefix}.ready`, job, messageId);
  }

  #publish(subject: string, message: Message, msgID: string): Promise<boolean> {
    return this.#run(
      async ({ client }) => !(await client.publish(subject, write(message), { msgID })).duplicate,
    );
  }

  async #answer({ reply = '' }: Msg, answer: string): Promise<void> {
    await this.#run(({ connection, timeout }) => connection.request(reply, answer, { timeout }));
  }

  #pull(
    lane: Lane,
    max: number,
    signal: AbortSignal,
    accept: (message: Msg) => void,
  ): Promise<void> {
    let left = max;
    const count = (message: Msg): void => {
      left--;
      accept(message);
    };
    const once = ({ connection }: JetStreamConnection): Promise<void> =>
      pull(connection, { stream: this.#name, consumer: lane, max: left, signal, accept: count });
    return this.streams.run(this.#stream, once, { urgent: true, signal });
  }

  #get(query: MsgRequest | { seq: number; next_by_subj: string }): Promise<StoredMsg | null> {
    return this.#run(({ manager }) => manager.streams.getMessage(this.#name, query));
  }

  /** Resolves to false if another caller was first. */
  #delete({ seq }: StoredMsg): Promise<boolean> {
    return this.#run(({ manager }, repeated) =>
      manager.streams.deleteMessage(this.#name, seq, false).catch((error) => {
        if (error instanceof JetStreamApiError && error.status !== 503) return repeated;
        throw error;
      }),
    );
  }

  #deadSubject(id: string): string {
    return `${this.#prefix}.dead.${digest(id)}`;
  }

  #run<T>(work: (jetStream: JetStreamConnection, repeated: boolean) => Promise<T>): Promise<T> {
    return this.streams.run(this.#stream, work);
  }
}
