import { performance } from 'node:perf_hooks';
import type { Message } from '../../../core/bus/index.js';
import { SqliteFile } from './file.js';
import type { ReadBatch, Statement, StreamRequest, Table, Tables } from './types.js';
import { checkRoomForStream, sendRows } from './streams.js';

/** Milliseconds after which a batch is answered as far as it has come. This bounds its size too. */
const BATCH_TIME = 10;

/** What a reading thread does with its file. */
export class Reader {
  readonly #file: SqliteFile;
  /** A stream keeps its connection in the past, so each has its own. */
  readonly #forStreams: SqliteFile[] = [];
  readonly #idle: SqliteFile[] = [];

  constructor(private readonly path: string) {
    this.#file = this.#connect();
  }

  read([sql, values]: Statement): Table {
    return this.#file.query(sql, values);
  }

  /** The runs share a snapshot. They were all sent before it was taken, so none misses a commit. */
  readBatch([sql, runs]: ReadBatch): Tables {
    const file = this.#file;
    const tables: Tables = { results: [] };
    const deadline = performance.now() + BATCH_TIME;
    file.exec('begin');
    try {
      for (const values of runs) {
        const { columns, rows } = file.query(sql, values);
        if (columns) tables.columns = columns;
        tables.results.push(rows);
        if (performance.now() > deadline) break;
      }
    } finally {
      if (file.inTransaction) file.exec('rollback');
    }
    return tables;
  }

  async stream(request: Message<StreamRequest>): Promise<void> {
    const [sql, values] = request.body.statement;
    let file = this.#idle.pop();
    if (!file) {
      checkRoomForStream(this.#forStreams.length);
      file = this.#connect();
      this.#forStreams.push(file);
    }
    try {
      await sendRows(request, file.open(sql, values));
    } finally {
      this.#idle.push(file);
    }
  }

  close(): void {
    for (const file of [...this.#forStreams, this.#file]) file.close();
  }

  #connect(): SqliteFile {
    const file = new SqliteFile(this.path);
    file.exec('pragma query_only = on');
    return file;
  }
}
