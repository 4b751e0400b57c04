import type { Message } from '../bus/index.js';
import { SqliteFile } from './sqlite-file.js';
import type { Statement, StreamRequest, Table } from './sqlite-protocol.js';
import { checkRoomForStream, sendRows } from './sqlite-stream.js';

/** How many statements are worth a shared snapshot, and how many may keep one. */
const FEWEST_SHARING = 4;
const MOST_SHARING = 128;

/** What a reading thread does with its file. */
export class Reader {
  readonly #file: SqliteFile;
  /** A stream keeps its connection in the past, so each has its own. */
  readonly #forStreams: SqliteFile[] = [];
  readonly #idle: SqliteFile[] = [];
  /** Statements that are yet to use the open snapshot. */
  #sharing = 0;

  constructor(private readonly path: string) {
    this.#file = this.#connect();
  }

  /**
   * Taking a snapshot costs as much as reading a row, so a statement shares its own with those that are
   * `queued` behind it. They were all sent before it was taken, so none misses a commit.
   */
  read([sql, values]: Statement, queued: number): Table {
    const file = this.#file;
    if (this.#sharing === 0 && queued + 1 >= FEWEST_SHARING) {
      file.exec('begin');
      this.#sharing = Math.min(queued + 1, MOST_SHARING);
    }
    try {
      return file.query(sql, values);
    } finally {
      if (this.#sharing > 0 && --this.#sharing === 0 && file.inTransaction) file.exec('rollback');
    }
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
