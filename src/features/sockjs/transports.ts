import type { Request } from '../../io/http/index.js';
import { escapeUnit, quote } from './encoded-message.js';
import type { Transport } from './options.js';
import { HTML, htmlfilePage, JAVASCRIPT } from './pages.js';

/** An answer whose status and plain text the protocol lays down. */
export class PlainTextError extends Error {
  constructor(
    readonly status: number,
    text: string,
  ) {
    super(text);
  }
}

/** How one receiving request carries frames. */
export interface ResponseFormat {
  readonly type: string;
  /** What starts a streamed response. A polling one has none, and ends after one frame. */
  readonly prelude?: string;
  wrap(frame: string): string;
}

export interface TransportRoute {
  readonly transport: Transport;
  readonly method: 'GET' | 'POST';
  /** What a socket shows as its `transport`, where that says more. */
  readonly name?: string;
  /** Absent on the routes that a client sends to. */
  format?(req: Request): ResponseFormat;
}

const line = (frame: string): string => `${frame}\n`;
/** Whatever the frame holds, it cannot end the script element or open a comment. */
const inScript = (frame: string): string => quote(frame).replace(/[<>&]/g, escapeUnit);

const xhr = (): ResponseFormat => ({ type: JAVASCRIPT, wrap: line });
const stream = (): ResponseFormat => ({ ...xhr(), prelude: line('h'.repeat(2048)) });
const eventsource = (): ResponseFormat => ({
  type: 'text/event-stream',
  prelude: '\r\n',
  // The client runs each frame through `decodeURI`.
  wrap: (frame) => `data: ${frame.replaceAll('%', '%25')}\r\n\r\n`,
});
const htmlfile = (req: Request): ResponseFormat => ({
  type: HTML,
  prelude: htmlfilePage(callbackOf(req)),
  wrap: (frame) => `<script>\np(${inScript(frame)});\n</script>\r\n`,
});
const jsonp = (req: Request): ResponseFormat => {
  const callback = callbackOf(req);
  return { type: JAVASCRIPT, wrap: (frame) => `/**/${callback}(${inScript(frame)});\r\n` };
};

/** By the last segment of `/<server>/<session>/<route>`. */
export const ROUTES: ReadonlyMap<string, TransportRoute> = new Map([
  ['websocket', { transport: 'websocket', method: 'GET' }],
  ['xhr_send', { transport: 'xhr', method: 'POST' }],
  ['jsonp_send', { transport: 'jsonp', method: 'POST' }],
  ['xhr', { transport: 'xhr', method: 'POST', name: 'xhr-polling', format: xhr }],
  ['xhr_streaming', { transport: 'xhr', method: 'POST', name: 'xhr-streaming', format: stream }],
  ['eventsource', { transport: 'eventsource', method: 'GET', format: eventsource }],
  ['htmlfile', { transport: 'htmlfile', method: 'GET', format: htmlfile }],
  ['jsonp', { transport: 'jsonp', method: 'GET', name: 'jsonp-polling', format: jsonp }],
]);

function callbackOf(req: Request): string {
  const name = req.query.c;
  if (!name) throw new PlainTextError(500, '"callback" parameter required');
  if (name.length <= 64 && /^[A-Za-z_$][\w$]*(\.[A-Za-z_$][\w$]*)*$/.test(name)) return name;
  throw new PlainTextError(500, 'invalid "callback" parameter');
}
