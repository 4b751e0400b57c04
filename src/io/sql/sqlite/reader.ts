// A service: one of the threads that read a SQLite file.
import { performance } from 'node:perf_hooks';
import type { AcceptClient } from '../../../core/extend/index.js';
import type { Context } from '../../../core/runtime/index.js';
import { SqliteFile } from './file.js';
import { checkRoomForStream, OpenStreams } from './streams.js';
import type { QueryMethods, Tables } from './types.js';

/** Milliseconds after which a batch is answered as far as it has come. This bounds its size too. */
const BATCH_TIME = 10;

export interface ReaderMethods extends QueryMethods {
  /** Runs one select with each list of values. */
  queryBatch(sql: string, runs: (readonly unknown[])[]): Tables;
}

export default function readerService(ctx: Context<{ path: string }>): AcceptClient<ReaderMethods> {
  const connect = (): SqliteFile => {
    const connection = new SqliteFile(ctx.config.path);
    connection.exec('pragma query_only = on');
    ctx.onStop(() => connection.close());
    return connection;
  };
  const file = connect();
  const streams = new OpenStreams();
  /** A stream keeps its connection in the past, so each has its own. */
  const idle: SqliteFile[] = [];

  return ({ signal }) => ({
    query: (sql, values) => file.run(sql, values),
    queryBatch: (sql, runs) => queryBatch(file, sql, runs),
    openStream([sql, values], options) {
      checkRoomForStream(streams.size);
      if (idle.length === 0) idle.push(connect());
      const cursor = (idle.at(-1) as SqliteFile).open(sql, values);
      const connection = idle.pop() as SqliteFile;
      return streams.add(cursor, options, signal, () => idle.push(connection));
    },
    readStream: (id) => streams.read(id),
    closeStream: (id) => streams.close(id),
  });
}

/** The runs share a snapshot. They were all sent before it was taken, so none misses a commit. */
function queryBatch(file: SqliteFile, sql: string, runs: (readonly unknown[])[]): Tables {
  const tables: Tables = { results: [] };
  const deadline = performance.now() + BATCH_TIME;
  file.exec('begin');
  try {
    for (const values of runs) {
      const { columns, rows } = file.run(sql, values);
      if (columns) tables.columns = columns;
      tables.results.push(rows);
      if (performance.now() > deadline) break;
    }
  } finally {
    if (file.inTransaction) file.exec('rollback');
  }
  return tables;
}
