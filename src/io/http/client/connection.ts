import type { OnReadOpts, Socket } from 'node:net';
import type { Deadlines, Expiring, TimeoutList } from '../../../base/util/index.js';
import { descriptorOf, type SocketWriter } from '../socket-writer.js';
import type { ReplyHead } from './head.js';
import { type ReplyEvents, ReplyParser } from './parser.js';
import type { RunningCall } from './running-call.js';
import { Upload } from './upload.js';

/** A connection is left this long before the server's own time for it is up. */
const KEEP_ALIVE_MARGIN = 2000;
const MAX_KEEP_ALIVE = 600_000;

/** What a connection needs of its pool. */
export interface ConnectionOwner {
  readonly agent: {
    readonly deadlines: Deadlines;
    readonly writer: SocketWriter;
    readonly connectTimeout: number;
    readonly keepAliveTimeout: number;
    sendSoon(connection: ClientConnection): void;
  };
  connect(call: RunningCall, onRead: OnReadOpts['callback'], onOpen: () => void): Socket;
  release(connection: ClientConnection): void;
  remove(connection: ClientConnection): void;
}

/** The codes are those that Node's `fetch` has for the same causes. */
function fault(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/**
 * One socket, which serves one call at a time. It serves another only after a whole request and a
 * whole reply with no byte beyond it: any doubt about where a reply ends closes it.
 */
export class ClientConnection implements Expiring, ReplyEvents {
  due = 0;
  timeoutList: TimeoutList | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;

  readonly #pool: ConnectionOwner;
  readonly #socket: Socket;
  readonly #parser = new ReplyParser(this);
  #call: RunningCall | undefined;
  #upload: Upload | undefined;
  #connected = false;
  #descriptor = -1;
  #reused = false;
  /** The request has begun to go out. */
  #asked = false;
  #answered = false;
  #paused = false;
  /** How often it is in line to send: a call that ends while it waits leaves its place behind. */
  #queuedSends = 0;
  /** Milliseconds that it may stay unused after this reply. */
  #keepFor = 0;

  constructor(
    pool: ConnectionOwner,
    /** Whom its TLS handshake was for. */
    readonly identity: string,
    call: RunningCall,
  ) {
    this.#pool = pool;
    this.#socket = pool.connect(call, this.#read, () => {
      this.#connected = true;
      this.#descriptor = descriptorOf(this.#socket);
      this.timeoutList?.remove(this);
      this.#send();
    });
    this.#call = call;
    call.connection = this;
    this.#socket.on('error', this.#lose).on('end', this.#ended).on('close', this.#ended);
    this.#expireIn(pool.agent.connectTimeout);
  }

  /** Takes another call. */
  take(call: RunningCall): void {
    this.timeoutList?.remove(this);
    this.#call = call;
    call.connection = this;
    this.#queuedSends++;
    this.#pool.agent.sendSoon(this);
  }

  onTurn(): void {
    if (--this.#queuedSends === 0) this.#send();
  }

  #send(): void {
    const running = this.#call;
    if (!running) return;
    const { method, payload } = running.call;
    this.#asked = true;
    this.#answered = false;
    this.#parser.expect(method === 'HEAD');
    if (payload) this.#upload = new Upload(this.#socket, running, this.#watch);
    else this.#pool.agent.writer.write(this.#socket, this.#descriptor, running.head);
    this.#watch();
  }

  pause(): void {
    this.#paused = true;
    this.#socket.pause();
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#socket.resume();
    this.#watch();
  }

  /** Its call has no more use for it. */
  leave(): void {
    if (this.#asked || !this.#connected) this.close();
    else this.#release();
  }

  close(): void {
    this.#detach();
    this.#socket.destroy();
    this.#pool.remove(this);
  }

  expire(): void {
    const call = this.#call;
    const { connectTimeout } = this.#pool.agent;
    const silence = `the server was silent for ${call?.settings.idleTimeout} ms.`;
    const [code, message] = this.#connected
      ? [this.#parser.inHead ? 'UND_ERR_HEADERS_TIMEOUT' : 'UND_ERR_BODY_TIMEOUT', silence]
      : ['UND_ERR_CONNECT_TIMEOUT', `no connection came about in ${connectTimeout} ms.`];
    this.close();
    call?.fail(fault(code, message));
  }

  onHead(head: ReplyHead): void {
    if (head.status < 200) {
      if (head.status === 100) this.#upload?.begin();
      return;
    }
    const { keepAlive, keptFor } = head;
    const { keepAliveTimeout } = this.#pool.agent;
    this.#upload?.withhold();
    if (!keepAlive || keepAliveTimeout === 0) this.#keepFor = 0;
    else if (keptFor === undefined) this.#keepFor = keepAliveTimeout;
    else
      this.#keepFor = Math.min(Math.max(keptFor - KEEP_ALIVE_MARGIN, keptFor / 2), MAX_KEEP_ALIVE);
    // Some servers say goodbye to an unused connection with a 408.
    const farewell = head.status === 408 && this.#reused && !keepAlive;
    if (farewell && this.#call?.mayRepeat) this.#repeat(this.#call);
    else this.#call?.onHead(head);
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    this.#call?.onBody(bytes, start, end);
  }

  readonly #read = (length: number, bytes: Uint8Array): boolean => {
    try {
      if (!this.#asked) this.#lose(undefined);
      else {
        this.#answered = true;
        const used = this.#parser.feed(bytes as Buffer, length);
        if (this.#parser.done) this.#finish(used === length);
        else this.#watch();
      }
    } catch (error) {
      this.#lose(error);
    }
    return true;
  };

  #finish(clean: boolean): void {
    const call = this.#call;
    if (!call) return;
    if (clean && this.#keepFor > 0 && (this.#upload?.leavesClean ?? true)) this.#release();
    else this.close();
    call.onEnd(this.#parser.trailers);
  }

  #release(): void {
    this.#detach();
    this.#reused = true;
    this.resume();
    this.#expireIn(this.#keepFor);
    this.#pool.release(this);
  }

  #detach(): void {
    this.timeoutList?.remove(this);
    this.#upload?.stop();
    if (this.#call) this.#call.connection = undefined;
    this.#call = this.#upload = undefined;
    this.#asked = false;
  }

  readonly #ended = (): void => {
    if (this.#asked && this.#parser.endsWithInput) this.#finish(false);
    else this.#lose(undefined);
  };

  readonly #lose = (error: unknown): void => {
    const call = this.#call;
    const unsent = this.#connected && !this.#asked;
    const { code } = Object(error);
    const closed = error === undefined || code === 'ECONNRESET' || code === 'EPIPE';
    if (call && !unsent && closed && this.#reused && !this.#answered && call.mayRepeat) {
      this.#repeat(call);
      return;
    }
    this.close();
    if (unsent) call?.dispatch();
    else if (closed) {
      const message = `the connection closed before ${this.#answered ? 'the whole' : 'a'} reply came.`;
      call?.fail(fault(code ?? 'UND_ERR_SOCKET', message));
    } else call?.fail(error);
  };

  #repeat(call: RunningCall): void {
    this.close();
    call.repeat();
  }

  /** Times the server's silence, but not while it is we who hold things up. */
  readonly #watch = (): void => {
    const settings = this.#call?.settings;
    if (!settings || !this.#asked) return;
    this.timeoutList?.remove(this);
    const excused = this.#parser.inHead && (settings.timeout > 0 || this.#upload?.awaitsSource);
    if (!excused && !this.#paused) this.#expireIn(settings.idleTimeout);
  };

  #expireIn(duration: number): void {
    if (duration > 0) this.#pool.agent.deadlines.start(this, Math.ceil(duration));
  }
}
