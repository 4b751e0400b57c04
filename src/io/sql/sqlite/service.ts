// Runs on a thread of its own: one writer for each file, and its readers.
import type { Consumer, MessageHandler } from '../../../core/bus/index.js';
import type { Context } from '../../../core/runtime/index.js';
import { IN_MEMORY } from './file.js';
import {
  addressesOf,
  type Begin,
  type ReadBatch,
  type SqliteServiceConfig,
  type Statement,
  type StreamRequest,
} from './types.js';
import { Reader } from './reader.js';
import { Writer } from './writer.js';

export default function (ctx: Context<SqliteServiceConfig>): void {
  const { path, role } = ctx.config;
  const at = addressesOf(path);
  const serve = <Body>(address: string, handler: MessageHandler<Body>): Consumer =>
    ctx.bus.consumer<Body>(address, handler, { localOnly: true });
  // A failed statement is its caller's to judge: a duplicate, say, is no fault of the server.
  ctx.onError((err) => {
    if (ctx.signal.aborted) ctx.log.error({ err }, 'The database failed while it was closing');
    else ctx.log.debug({ err }, 'A statement failed');
  });

  if (role === 'reader') {
    const reader = new Reader(path);
    ctx.onStop(() => reader.close());
    serve<Statement>(at.read, ({ body }) => reader.read(body));
    serve<ReadBatch>(at.readBatch, ({ body }) => reader.readBatch(body));
    serve<StreamRequest>(at.stream, (request) => reader.stream(request));
    return;
  }
  const writer = new Writer(path);
  ctx.onStop(() => writer.close());
  serve<Statement>(at.write, ({ body }) => writer.alone(body));
  serve<Begin>(at.begin, (request) => writer.hold(request));
  serve<Statement>(at.within, ({ body }) => writer.within(body));
  serve<StreamRequest>(at.streamWithin, (request) => writer.streamWithin(request));
  // No second connection can see a database in memory.
  if (path !== IN_MEMORY) return;
  serve<Statement>(at.read, ({ body }) => writer.alone(body));
  serve<StreamRequest>(at.stream, (request) => writer.streamAlone(request));
}
