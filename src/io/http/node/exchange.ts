import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { clientGone } from '../exchange.js';
import { fieldPairs } from '../fields.js';
import type { HttpServer } from '../server.js';
import { resetConnection } from '../socket.js';
import { headText, type ResponseHead, reasonOf } from '../status.js';
import { StreamedExchange } from '../streamed-exchange.js';

/** What an exchange needs of its connection. */
interface ExchangeOwner {
  readonly server: HttpServer;
  readonly socket: Socket;
  responseTo(exchange: NodeExchange): ServerResponse;
  endsWith(exchange: NodeExchange): boolean;
  takeSocket(): Socket;
  close(): void;
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

/** One request on `node:http`. */
export class NodeExchange extends StreamedExchange {
  #response: ServerResponse | undefined;
  #last: boolean;

  /** An upgradable request comes with no `response`. */
  constructor(
    private readonly connection: ExchangeOwner,
    readonly request: IncomingMessage,
    response: ServerResponse | undefined,
  ) {
    super(connection.server, connection.socket, {
      method: request.method as string,
      target: request.url as string,
      version: request.httpVersion === '1.0' ? '1.0' : '1.1',
      headers: request.rawHeaders,
      source: response && hasBody(request) ? request : undefined,
      upgradable: !response,
    });
    // Node would close after every uninvited body, also one that is empty or has come whole.
    if (response) Reflect.set(response, '_expect_continue', false);
    this.#response = response;
    this.#last = !response;
  }

  /** Whether the connection ends with this response. */
  get last(): boolean {
    return this.#last || this.#response?.shouldKeepAlive === false;
  }

  closeAfter(): void {
    this.#last = true;
  }

  takeSocket(head?: ResponseHead): Socket {
    if (this.finished) throw clientGone();
    if (head) this.socket.write(`${headText(head)}\r\n`, 'latin1');
    this.begun = true;
    this.settle(true);
    return this.connection.takeSocket();
  }

  protected writeHead(
    { statusCode, statusMessage }: ResponseHead,
    fields: string[],
    bodiless: boolean,
  ): void {
    this.#response ??= this.connection.responseTo(this);
    const response = this.#response;
    if (this.#last || this.connection.endsWith(this)) response.shouldKeepAlive = false;
    response.writeHead(statusCode, statusMessage ?? reasonOf(statusCode), fields);
    process.nextTick(() => {
      if (this.finished) return;
      // `flushHeaders` would write the head as UTF-8, but an empty write is ignored where no body may follow.
      if (bodiless) response.flushHeaders();
      else response.write(Buffer.alloc(0));
    });
  }

  protected writeContinue(): void {
    this.#response?.writeContinue();
  }

  protected writeChunk(chunk: Uint8Array, flushed: (error?: Error | null) => void): boolean {
    const response = this.#response as ServerResponse;
    return response.write(chunk, flushed) && !response.writableNeedDrain;
  }

  protected writeEnd(last: string | Uint8Array, trailers: readonly string[] = []): void {
    if (trailers.length > 0) this.#response?.addTrailers(fieldPairs(trailers));
    this.#response?.end(typeof last === 'string' ? Buffer.from(last) : last);
  }

  /** It waits for the responses in front of it, and for what it has written itself. */
  protected reset(): void {
    const response = this.#response;
    const close = (): void => void setImmediate(() => this.connection.close());
    this.#last = true;
    const endsByClosing = this.version === '1.0' && this.begun;
    if (endsByClosing) resetConnection(this.socket);
    else if (!response || response.socket) close();
    else response.once('socket', close);
  }

  protected stopBody(): void {
    this.#last = true;
    this.request.resume();
  }
}
