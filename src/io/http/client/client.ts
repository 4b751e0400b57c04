import type { ConnectionOptions } from 'node:tls';
import {
  checkDuration,
  checkFlags,
  checkInteger,
  invalidArgument,
  VerticleError,
} from '../../../base/errors/index.js';
import type { Ambient, Probes } from '../../../core/bus/index.js';
import { type AnyContext, ambientOf, instanceInfo, probesOf } from '../../../core/runtime/index.js';
import { checkName } from '../fields.js';
import { SocketWriter } from '../socket-writer.js';
import { Agent } from './agent.js';
import { type Call, type HeaderMap, headersOf } from './call.js';
import { payloadOf } from './content.js';
import type { CallOptions, CallSettings, HttpClientOptions, Settings } from './options.js';
import type { Reply } from './reply.js';
import { RunningCall } from './running-call.js';
import { BaseUrl, resolveTarget, type Target } from './target.js';

const DEFAULTS: Settings = {
  timeout: 30_000,
  idleTimeout: 60_000,
  maxRedirects: 10,
  maxReplyBytes: 10 * 1024 * 1024,
  decompress: true,
};
const ACCEPT_PACKED = ['gzip, deflate, br'];
/** Shared by all calls that have no others, and so never changed. */
const PLAIN_HEADERS: HeaderMap = new Map([['accept-encoding', ACCEPT_PACKED]]);
const NO_OPTIONS: CallOptions = {};
/** Whoever gives one of them to a call counts on a protection that it would not get. */
const TLS_OPTIONS = ['tls', 'ssl', 'https', 'secure', 'key', 'cert'];

/** Calls HTTP servers over a pool of connections. It closes with its verticle, after the stop hooks. */
export class HttpClient {
  readonly #base: BaseUrl | undefined;
  readonly #headers: HttpClientOptions['headers'];
  readonly #settings: Settings;
  readonly #maxPending: number;
  readonly #agent: Agent;
  readonly #verticle: string;
  readonly #probes: Probes;
  readonly #ambient: Ambient;
  readonly #pending = new Set<RunningCall>();
  readonly #release: () => void;
  #closed: Promise<void> | undefined;
  #onIdle: (() => void) | undefined;

  /** @internal */
  constructor(ctx: AnyContext, options: HttpClientOptions, tls: ConnectionOptions) {
    const { baseUrl, headers, maxPending = 10_000 } = options;
    this.#base = baseUrl === undefined ? undefined : new BaseUrl(baseUrl);
    checkFlags(options, 'keepAlive');
    this.#headers = headers;
    this.#settings = settingsOf(options, DEFAULTS);
    this.#maxPending = checkInteger('maxPending', maxPending, 1);
    this.#agent = new Agent(options, tls, SocketWriter.of(ctx), (call) => {
      this.#pending.delete(call);
      if (this.#pending.size === 0) this.#onIdle?.();
    });
    this.#verticle = instanceInfo(ctx).name;
    this.#probes = probesOf(ctx);
    this.#ambient = ambientOf(ctx);
    this.#release = ctx.own({
      name: this.#base ? `HTTP client for ${this.#base.origin}` : 'HTTP client',
      close: () => {
        for (const call of this.#pending) call.abort(closedError());
        return this.close();
      },
    });
  }

  get(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('GET', url, options);
  }

  head(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('HEAD', url, options);
  }

  post(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('POST', url, options);
  }

  put(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('PUT', url, options);
  }

  patch(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('PATCH', url, options);
  }

  delete(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('DELETE', url, options);
  }

  options(url: string | URL, options?: CallOptions): Promise<Reply> {
    return this.request('OPTIONS', url, options);
  }

  request(method: string, url: string | URL, options: CallOptions = NO_OPTIONS): Promise<Reply> {
    try {
      const verb = method === 'GET' ? method : checkMethod(method);
      const target = resolveTarget(url, this.#base, options.query);
      const probes = this.#probes;
      const verticle = this.#verticle;
      if (!probes.call) return this.#perform(verb, target, options);
      const called = { verticle, method: verb, url: new URL(target.origin + target.path) };
      return probes.call(called, () => this.#perform(verb, target, options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes no new call, and lets those that run finish. */
  close(): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      if (this.#pending.size === 0) resolve();
    })
      .then(() => this.#agent.close())
      .then(this.#release);
    return this.#closed;
  }

  #perform(method: string, target: Target, options: CallOptions): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const settings = options === NO_OPTIONS ? this.#settings : this.#settingsFor(options);
      const call = this.#prepare(method, target, options, settings);
      options.signal?.throwIfAborted();
      if (this.#closed) throw closedError();
      if (this.#pending.size >= this.#maxPending) {
        throw new VerticleError(
          'TOO_MANY_CALLS',
          `${this.#maxPending} calls already run or wait. Make fewer at once, or raise maxPending.`,
        );
      }
      const running = new RunningCall(this.#agent, call, settings, options, resolve, reject);
      this.#pending.add(running);
      running.start();
    });
  }

  #settingsFor(options: CallOptions): Settings {
    for (const key in options) {
      if (TLS_OPTIONS.includes(key) && options[key as keyof CallOptions]) {
        throw invalidArgument(
          `A call has no option "${key}". Give "tls" to createHttpClient, and call an https URL.`,
        );
      }
    }
    return settingsOf(options, this.#settings);
  }

  #prepare(method: string, target: Target, options: CallOptions, settings: Settings): Call {
    const { origin, path } = target;
    const anonymous = this.#base !== undefined && origin !== this.#base.origin;
    const trace = this.#ambient.current?.trace;
    if (
      options === NO_OPTIONS &&
      settings.decompress &&
      !(trace || this.#headers || target.login)
    ) {
      return { method, origin, path, headers: PLAIN_HEADERS, payload: undefined, anonymous };
    }
    const sets = [trace, anonymous ? undefined : this.#headers, options.headers];
    const headers = headersOf(sets, target, options.onBehalfOf);
    if (settings.decompress) {
      // A range of a packed body cannot be unpacked.
      if (headers.has('range')) headers.delete('accept-encoding');
      else if (!headers.has('accept-encoding')) headers.set('accept-encoding', ACCEPT_PACKED);
    }
    const payload = payloadOf(options, headers.get('content-length'));
    return { method, origin, path, headers, payload, anonymous };
  }
}

function checkMethod(method: string): string {
  const verb = checkName(method).toUpperCase();
  if (verb !== 'CONNECT') return verb;
  throw invalidArgument('The HTTP client opens no tunnels, so it has no CONNECT.');
}

function settingsOf(given: CallSettings, fallback: Settings): Settings {
  checkFlags(given, 'decompress');
  const maxReplyBytes = given.maxReplyBytes ?? fallback.maxReplyBytes;
  return {
    timeout: checkDuration('timeout', given.timeout ?? fallback.timeout),
    idleTimeout: checkDuration('idleTimeout', given.idleTimeout ?? fallback.idleTimeout),
    maxRedirects: checkInteger('maxRedirects', given.maxRedirects ?? fallback.maxRedirects, 0),
    maxReplyBytes: checkInteger('maxReplyBytes', maxReplyBytes, 0),
    decompress: given.decompress ?? fallback.decompress,
  };
}

function closedError(): VerticleError {
  return new VerticleError('CLIENT_CLOSED', 'The HTTP client has been closed.');
}
