import type { Socket } from 'node:net';
import { type Handler, respond } from '../respond.js';
import type { HttpServer } from '../server.js';
import type { Http1Exchange } from './exchange.js';
import { Output } from './output.js';

/** The requests of one connection that await their response. It starts them, and keeps their output in order. */
export class Pipeline {
  readonly output: Output;
  first: Http1Exchange | undefined = undefined;
  last: Http1Exchange | undefined = undefined;
  #count = 0;

  constructor(
    private readonly server: HttpServer,
    private readonly socket: Socket,
    private readonly handler: Handler,
  ) {
    this.output = new Output(socket, server.writer);
  }

  get hasRoom(): boolean {
    const { last } = this;
    return !last || (this.#count < this.server.limits.maxPipelined && runsBeside(last));
  }

  add(exchange: Http1Exchange): void {
    if (this.last) this.last.next = exchange;
    else this.first = exchange;
    this.last = exchange;
    this.#count++;
  }

  /** Adds a request, and runs its handler unless it must wait its turn. */
  start(exchange: Http1Exchange): void {
    this.add(exchange);
    if (this.first === exchange || runsBeside(exchange)) this.#dispatch(exchange);
  }

  /** Sends what the first exchange has, and takes it out if that is all. If not, it is its turn to go on. */
  takeAnswered(): Http1Exchange | undefined {
    const { first } = this;
    if (!first) return undefined;
    if (first.held) {
      for (const piece of first.held) this.output.add(piece);
      first.held = undefined;
    }
    if (!first.finished) {
      if (!first.dispatched) this.#dispatch(first);
      else if (first.blocked && !this.socket.writableNeedDrain) first.unblock();
      return undefined;
    }
    this.first = first.next;
    if (!first.next) this.last = undefined;
    this.#count--;
    if (first.blocked) this.#unblockOnceSent(first);
    first.settle(true);
    return first;
  }

  takeAll(): Http1Exchange[] {
    const all = this.all();
    this.first = this.last = undefined;
    return all;
  }

  all(): Http1Exchange[] {
    const all: Http1Exchange[] = [];
    for (let exchange = this.first; exchange; exchange = exchange.next) all.push(exchange);
    return all;
  }

  /** For a write that was not awaited before the end, and whose bytes the socket may still hold. */
  #unblockOnceSent(exchange: Http1Exchange): void {
    const { socket } = this;
    if (socket.writable && socket.writableLength > 0) socket.write('', () => exchange.unblock());
    else exchange.unblock();
  }

  #dispatch(exchange: Http1Exchange): void {
    exchange.dispatched = true;
    respond(exchange, this.handler);
  }
}

/** Only requests that change nothing may run beside those around them (RFC 9112, 9.3.2). */
function runsBeside({ method, head }: Http1Exchange): boolean {
  return (method === 'GET' || method === 'HEAD') && !head.upgrade;
}
