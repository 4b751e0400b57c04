import { EventEmitter } from 'node:events';
import { VerticleError } from '../../../base/errors/index.js';
import { SqliteFile } from '../../../io/sql/index.js';

const FORMAT = 1;
const SWEEP_PERIOD = 10_000;

// `due_at` is when a job may next be taken: for a running one, the end of its lease.
const SCHEMA = `
  create table queue_format (version integer not null);
  insert into queue_format values (${FORMAT});
  create table queue_jobs (
    position integer primary key autoincrement,
    queue text not null,
    id text not null,
    content text not null,
    added_at integer not null,
    state text not null,
    due_at integer not null,
    failures integer not null default 0,
    deliveries integer not null default 0,
    error text
  );
  create index queue_jobs_due on queue_jobs (queue, due_at) where state <> 'dead';
  create index queue_jobs_dead on queue_jobs (queue, position) where state = 'dead';
  create index queue_jobs_dead_ids on queue_jobs (queue, id) where state = 'dead';
  create table queue_ids (
    queue text not null,
    id text not null,
    until integer not null,
    primary key (queue, id)
  ) without rowid;
  create index queue_ids_until on queue_ids (until);`;

interface Write {
  work(): unknown;
  resolve(result: never): void;
  reject(error: unknown): void;
}

/** All queues of one SQLite file. */
export class QueueFile {
  readonly file: SqliteFile;
  /** Emits a queue's key when it may have a job that its consumers do not know of. */
  readonly changes: EventEmitter = new EventEmitter().setMaxListeners(0);
  readonly #writes: Write[] = [];
  readonly #sweeper: NodeJS.Timeout;

  constructor(path: string) {
    const file = new SqliteFile(path);
    this.file = file;
    const version = file.transaction(() => {
      const made = file.all("select 1 from sqlite_master where name = 'queue_format'").length > 0;
      if (!made) file.exec(SCHEMA);
      return file.all<{ version: number }>('select version from queue_format')[0]?.version;
    });
    if (version !== FORMAT) {
      file.close();
      throw new VerticleError(
        'UNKNOWN_FORMAT',
        `${path} holds queues in format ${version}, but this version reads ${FORMAT}. Upgrade, or name another file.`,
      );
    }
    const forget = (): unknown => file.run('delete from queue_ids where until <= ?', [Date.now()]);
    // Whatever makes this fail also fails the next job, where somebody hears of it.
    this.#sweeper = setInterval(() => this.write(forget).catch(() => undefined), SWEEP_PERIOD);
  }

  /** Resolves once `work` is on disk. All that comes in one turn shares one commit. */
  write<T>(work: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#writes.push({ work, resolve, reject }) === 1) setImmediate(() => this.#commit());
    });
  }

  close(): void {
    clearInterval(this.#sweeper);
    this.#commit();
    this.file.close();
  }

  #commit(): void {
    const writes = this.#writes.splice(0);
    if (writes.length === 0) return;
    try {
      const results = this.file.transaction(() => writes.map(({ work }) => work()));
      for (const [index, { resolve }] of writes.entries()) resolve(results[index] as never);
    } catch (error) {
      for (const { reject } of writes) reject(error);
    }
  }
}
