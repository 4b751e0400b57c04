import { deadline } from '../../../base/util/index.js';
import type { QueueCounts } from '../types.js';
import { QueueFile } from './sqlite-file.js';
import type {
  ClaimedJob,
  QueueSpec,
  QueueStore,
  Storage,
  StoredDeadLetter,
  StoredJob,
} from './store.js';

const JOB_LEASE = 5000;
/** How soon a job that another process has added is noticed. */
const POLL_PERIOD = 250;
const DEAD_LETTER = `position = (select max(position) from queue_jobs
  where queue = ? and id = ? and state = 'dead')`;

interface Row {
  position: number;
  id: string;
  content: string;
  added_at: number;
  due_at: number;
  failures: number;
  deliveries: number;
  error: string;
}

/** SQLite cannot keep U+0000 or half of a surrogate pair, so users' text rests as JSON. */
const quote = (text: string): string => JSON.stringify(text);

function jobOf({ id, content, added_at, failures }: Row): StoredJob {
  return { id: JSON.parse(id), content, addedAt: added_at, failures };
}

export function sqliteStorage(path: string): Storage {
  const file = new QueueFile(path);
  return {
    jobLease: JOB_LEASE,
    open: (queue) => new SqliteStore(file, queue),
    close: () => file.close(),
  };
}

/** One queue in a SQLite file. Leases are in the file, so several processes can share it. */
class SqliteStore implements QueueStore {
  readonly #queue: string;

  constructor(
    private readonly storage: QueueFile,
    private readonly spec: QueueSpec,
  ) {
    this.#queue = quote(spec.name);
  }

  add({ id, content, addedAt }: StoredJob, delay: number): Promise<boolean> {
    const { file } = this.storage;
    return this.#offer(() => {
      const now = Date.now();
      const { changes } = file.run(
        `insert into queue_ids values (?, ?, ?)
         on conflict do update set until = excluded.until where until <= ?`,
        [this.#queue, quote(id), now + this.spec.duplicateWindow, now],
      );
      if (changes === 0) return false;
      file.run(
        `insert into queue_jobs (queue, id, content, added_at, state, due_at)
         values (?, ?, ?, ?, 'waiting', ?)`,
        [this.#queue, quote(id), content, addedAt, now + delay],
      );
      return true;
    });
  }

  async take(
    max: number,
    signal: AbortSignal,
    accept: (claimed: ClaimedJob) => void,
  ): Promise<void> {
    const { file } = this.storage;
    const [next] = file.all<Row>(
      "select due_at from queue_jobs where queue = ? and state <> 'dead' order by due_at limit 1",
      [this.#queue],
    );
    const wait = (next?.due_at ?? Infinity) - Date.now();
    if (wait > 0) return this.#rest(Math.min(wait, POLL_PERIOD), signal);
    const rows = await this.storage.write(() => {
      if (signal.aborted) return [];
      const now = Date.now();
      const due = file.all<Row>(
        `select * from queue_jobs where queue = ? and state <> 'dead' and due_at <= ?
         order by due_at, position limit ?`,
        [this.#queue, now, max],
      );
      file.run(
        `update queue_jobs set state = 'running', due_at = ?, deliveries = deliveries + 1
         where position in (select value from json_each(?))`,
        [now + JOB_LEASE, JSON.stringify(due.map(({ position }) => position))],
      );
      return due;
    });
    for (const row of rows) accept(this.#hold(row));
  }

  async counts(): Promise<QueueCounts> {
    const counts = { waiting: 0, running: 0, delayed: 0, dead: 0 };
    const rows = this.storage.file.all<{ kind: keyof QueueCounts; count: number }>(
      `select case when due_at <= ? then 'waiting' when state = 'running' then state else 'delayed' end
         as kind, count(*) as count from queue_jobs where queue = ? and state <> 'dead' group by kind
       union all select 'dead', count(*) from queue_jobs where queue = ? and state = 'dead'`,
      [Date.now(), this.#queue, this.#queue],
    );
    for (const { kind, count } of rows) counts[kind] = count;
    return counts;
  }

  async lastPosition(): Promise<number> {
    const [last] = this.storage.file.all<Row>('select max(position) as position from queue_jobs');
    return last?.position ?? 0;
  }

  async deadLetterAfter(position: number): Promise<StoredDeadLetter | undefined> {
    const [row] = this.storage.file.all<Row>(
      `select * from queue_jobs where queue = ? and state = 'dead' and position > ?
       order by position limit 1`,
      [this.#queue, position],
    );
    if (!row) return undefined;
    return {
      ...jobOf(row),
      error: JSON.parse(row.error),
      failedAt: row.due_at,
      position: row.position,
    };
  }

  replay(id: string): Promise<boolean> {
    return this.#offer(() =>
      this.#change(
        `update queue_jobs set state = 'waiting', due_at = ?, failures = 0, deliveries = 0,
         error = null where ${DEAD_LETTER}`,
        [Date.now(), this.#queue, quote(id)],
      ),
    );
  }

  discard(id: string): Promise<boolean> {
    return this.storage.write(() =>
      this.#change(`delete from queue_jobs where ${DEAD_LETTER}`, [this.#queue, quote(id)]),
    );
  }

  #hold(row: Row): ClaimedJob {
    const { storage } = this;
    // A holder whose lease has passed to another changes nothing.
    const set = (fields: string, ...values: unknown[]): boolean =>
      this.#change(
        `update queue_jobs set ${fields}
         where position = ? and state = 'running' and failures = ? and deliveries = ?`,
        [...values, row.position, row.failures, row.deliveries + 1],
      );
    const retried = "state = 'waiting', due_at = ?, failures = failures + 1, deliveries = 0";
    const buried = "state = 'dead', due_at = ?, failures = ?, error = ?";
    return {
      job: jobOf(row),
      interruptions: row.deliveries,
      renew: () =>
        void storage.write(() => set('due_at = ?', Date.now() + JOB_LEASE)).catch(() => undefined),
      finish: () =>
        storage.write(() =>
          this.#change('delete from queue_jobs where position = ?', [row.position]),
        ),
      retry: (delay) => this.#offer(() => set(retried, Date.now() + delay)),
      bury: (error, failures) =>
        storage.write(() => set(buried, Date.now(), failures, quote(error))),
      release: (interruptions) =>
        this.#offer(() =>
          set("state = 'waiting', due_at = ?, deliveries = ?", row.due_at, interruptions),
        ),
    };
  }

  #change(sql: string, values: unknown[]): boolean {
    return this.storage.file.run(sql, values).changes !== 0;
  }

  /** A write after which consumers should look again. */
  async #offer(work: () => boolean): Promise<boolean> {
    const changed = await this.storage.write(work);
    if (changed) this.storage.changes.emit(this.#queue);
    return changed;
  }

  #rest(ms: number, signal: AbortSignal): Promise<void> {
    const { changes } = this.storage;
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        changes.off(this.#queue, wake);
        resolve();
      };
      const cancel = deadline({ timeout: Math.max(ms, 1), signal }, wake);
      changes.on(this.#queue, wake);
    });
  }
}
