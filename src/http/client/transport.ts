import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { Readable } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { Agent, type Dispatcher } from 'undici';
import { checkDuration, checkInteger, VerticleError } from '../../errors/index.js';
import type { Call } from './call.js';
import type { HttpClientOptions } from './options.js';

/** A reply as it came. */
export interface Received {
  status: number;
  statusMessage: string;
  headers: Record<string, string | string[] | undefined>;
  body: Readable;
  trailers(): Record<string, string | undefined>;
}

export interface Sending {
  signal: AbortSignal;
  headTimeout: number;
  idleTimeout: number;
  expectContinue: boolean;
}

/** How long a server that may not know `100-continue` gets to answer it. */
const CONTINUE_PATIENCE = 1000;
/** They belong to one connection, so one that a proxy has copied from its own request is left out. */
const HOP_BY_HOP = /^(?:connection|keep-alive|transfer-encoding|upgrade|expect)$/;

/** A client's connections. */
export class Transport {
  readonly #tls: ConnectionOptions;
  readonly #anonymousTls: ConnectionOptions;
  readonly #agent: Agent;
  readonly #anonymousAgent: Agent;

  constructor(options: HttpClientOptions, tls: ConnectionOptions) {
    const { key, cert, pfx, servername, ...anonymous } = tls;
    const { maxConnections = 128, keepAliveTimeout = 4000, connectTimeout = 10_000 } = options;
    const agentFor = (secure: ConnectionOptions): Agent =>
      new Agent({
        connections: checkInteger('maxConnections', maxConnections, 1),
        pipelining: options.keepAlive === false ? 0 : 1,
        keepAliveTimeout: checkInteger('keepAliveTimeout', keepAliveTimeout, 1),
        maxHeaderSize: 64 * 1024,
        connect: { ...secure, timeout: checkDuration('connectTimeout', connectTimeout) },
      });
    this.#tls = tls;
    this.#anonymousTls = anonymous;
    this.#agent = agentFor(tls);
    this.#anonymousAgent = key || cert || pfx || servername ? agentFor(anonymous) : this.#agent;
  }

  async send(call: Call, sending: Sending): Promise<Received> {
    if (sending.expectContinue && call.payload) return this.#sendIfInvited(call, sending);
    try {
      return await this.#sendPooled(call, sending);
    } catch (error) {
      // The server closed a kept connection just as it was used again. A call that changes nothing may go twice.
      const { code, socket } = Object(error);
      const stale = code === 'UND_ERR_SOCKET' && socket?.bytesRead > 0;
      if (!stale || call.payload || !/^(?:GET|HEAD|OPTIONS)$/.test(call.method)) throw error;
      return this.#sendPooled(call, sending);
    }
  }

  async destroy(): Promise<void> {
    await Promise.all([this.#agent.destroy(), this.#anonymousAgent.destroy()]);
  }

  async #sendPooled(call: Call, { signal, headTimeout, idleTimeout }: Sending): Promise<Received> {
    const { url } = call;
    const reply = await (call.anonymous ? this.#anonymousAgent : this.#agent).request({
      origin: url.origin,
      path: url.pathname + url.search,
      method: call.method as Dispatcher.HttpMethod,
      headers: fieldsOf(call),
      body: call.payload?.open() ?? null,
      headersTimeout: headTimeout,
      bodyTimeout: idleTimeout,
      signal,
    });
    const { statusCode: status, statusText: statusMessage, headers, body, trailers } = reply;
    body.on('error', () => undefined);
    return { status, statusMessage, headers, body, trailers: () => trailers };
  }

  /** On a connection of its own, by `node:http`, because undici has no `100-continue` for HTTP/1.1. */
  #sendIfInvited(call: Call, { signal, idleTimeout }: Sending): Promise<Received> {
    const { url, method, payload } = call;
    const headers = { ...fieldsOf(call), expect: '100-continue' };
    const request = (url.protocol === 'https:' ? secureRequest : plainRequest)(url.origin, {
      ...(call.anonymous ? this.#anonymousTls : this.#tls),
      ...{ method, path: url.pathname + url.search, headers, signal },
      ...{ agent: false, timeout: idleTimeout },
    });
    const content = payload?.open();
    const body = content instanceof Readable ? content : Readable.from([content]);
    const sendBody = (): void => {
      holdBack();
      body.on('error', (error) => request.destroy(error)).pipe(request);
    };
    const timer = setTimeout(sendBody, CONTINUE_PATIENCE);
    const holdBack = (): void => {
      clearTimeout(timer);
      request.off('continue', sendBody);
    };
    let reply: IncomingMessage | undefined;
    request.on('continue', sendBody).on('close', () => {
      holdBack();
      body.destroy();
    });
    request.on('timeout', () => {
      const silence = `${url.origin} was silent for ${idleTimeout} ms.`;
      (reply ?? request).destroy(new VerticleError('CALL_TIMEOUT', silence));
    });
    return new Promise((resolve, reject) => {
      request.on('error', reject).on('response', (came) => {
        holdBack();
        reply = came.on('error', () => undefined).once('close', () => request.destroy());
        const { statusCode: status = 0, statusMessage = '', headers } = came;
        resolve({ status, statusMessage, headers, body: came, trailers: () => came.trailers });
      });
    });
  }
}

function fieldsOf({ headers, payload }: Call): Record<string, string | string[]> {
  const fields: Record<string, string | string[]> = Object.create(null);
  if (payload) fields['content-type'] = payload.type;
  for (const [name, values] of headers) {
    if (!HOP_BY_HOP.test(name)) fields[name] = values.length === 1 ? (values[0] as string) : values;
  }
  if (payload?.length !== undefined) fields['content-length'] = String(payload.length);
  return fields;
}
