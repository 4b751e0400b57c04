import type { Request } from '../../io/http/index.js';
import { escapeUnit, quote } from './encoded-message.js';
import type { Transport } from './options.js';
import { HTML, htmlfilePage, JAVASCRIPT } from './pages.js';

/** An answer whose status and plain text the protocol lays down. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    text: string,
  ) {
    super(text);
  }
}

/** How one receiving request carries frames. */
export interface Carrier {
  readonly type: string;
  /** What starts a streamed response. A polling one has none, and ends after one frame. */
  readonly prelude?: string;
  wrap(frame: string): string;
}

export interface Route {
  readonly transport: Transport;
  readonly method: 'GET' | 'POST';
  /** Absent on the routes that a client sends to. */
  readonly receiver?: { name: string; carrier(req: Request): Carrier };
}

const line = (frame: string): string => `${frame}\n`;
/** Whatever the frame holds, it cannot end the script element or open a comment. */
const inScript = (frame: string): string => quote(frame).replace(/[<>&]/g, escapeUnit);

function receiving(
  transport: Transport,
  method: Route['method'],
  name: string,
  carrier: (req: Request) => Carrier,
): Route {
  return { transport, method, receiver: { name, carrier } };
}

/** By the last segment of `/<server>/<session>/<route>`. */
export const ROUTES: ReadonlyMap<string, Route> = new Map(
  Object.entries<Route>({
    websocket: { transport: 'websocket', method: 'GET' },
    xhr_send: { transport: 'xhr', method: 'POST' },
    jsonp_send: { transport: 'jsonp', method: 'POST' },
    xhr: receiving('xhr', 'POST', 'xhr-polling', () => ({ type: JAVASCRIPT, wrap: line })),
    xhr_streaming: receiving('xhr', 'POST', 'xhr-streaming', () => ({
      type: JAVASCRIPT,
      prelude: line('h'.repeat(2048)),
      wrap: line,
    })),
    eventsource: receiving('eventsource', 'GET', 'eventsource', () => ({
      type: 'text/event-stream',
      prelude: '\r\n',
      // The client runs each frame through `decodeURI`.
      wrap: (frame) => `data: ${frame.replaceAll('%', '%25')}\r\n\r\n`,
    })),
    htmlfile: receiving('htmlfile', 'GET', 'htmlfile', (req) => ({
      type: HTML,
      prelude: htmlfilePage(callbackOf(req)),
      wrap: (frame) => `<script>\np(${inScript(frame)});\n</script>\r\n`,
    })),
    jsonp: receiving('jsonp', 'GET', 'jsonp-polling', (req) => {
      const callback = callbackOf(req);
      return { type: JAVASCRIPT, wrap: (frame) => `/**/${callback}(${inScript(frame)});\r\n` };
    }),
  }),
);

function callbackOf(req: Request): string {
  const name = req.query.c;
  if (!name) throw new Refusal(500, '"callback" parameter required');
  if (name.length <= 64 && /^[A-Za-z_$][\w$]*(\.[A-Za-z_$][\w$]*)*$/.test(name)) return name;
  throw new Refusal(500, 'invalid "callback" parameter');
}
