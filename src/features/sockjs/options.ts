import { checkInteger, invalidArgument, type OptionKeys } from '../../base/errors/index.js';

const TRANSPORTS = ['websocket', 'xhr', 'eventsource', 'htmlfile', 'jsonp'] as const;
const LONGEST_TIME = 2 ** 29;

export type Transport = (typeof TRANSPORTS)[number];

export interface FrameLimits {
  /** What a client may send at once. Default 1 MiB. */
  maxFrameBytes?: number;
  /** What may wait for a client to read it, past which the client is closed. Default 4 MiB. */
  maxBufferedBytes?: number;
}

export interface SockjsOptions extends FrameLimits {
  /** Milliseconds between heartbeats. Default 25000. */
  heartbeatInterval?: number;
  /** Milliseconds that a session outlives its last receiving request. Default 5000. */
  sessionTimeout?: number;
  /** A streaming response ends after this many bytes, so that the browser can free them. Default 131072. */
  maxBytesStreaming?: number;
  /** Sets the cookie `JSESSIONID`, for load balancers that want it. Default false. */
  insertJSESSIONID?: boolean;
  /** Where the iframe page loads sockjs-client from. Default: `sockjs.min.js` below the mount. */
  libraryUrl?: string;
  /** `xhr` covers polling and streaming; `websocket` covers the plain one too. Default: none. */
  disabledTransports?: readonly Transport[];
  /** Other origins whose pages may connect. `'*'` lets any in, without its user or cookies. Default: none. */
  origins?: readonly string[];
  /** Open sessions of one instance. Past it: 503. Default 50000. */
  maxSessions?: number;
  /** Closes a session with 4401 when the login of the request's user ends. Default false. */
  closeOnLoginEnd?: boolean;
}

export const SOCKJS_KEYS: OptionKeys<SockjsOptions> = {
  maxFrameBytes: true,
  maxBufferedBytes: true,
  heartbeatInterval: true,
  sessionTimeout: true,
  maxBytesStreaming: true,
  insertJSESSIONID: true,
  libraryUrl: true,
  disabledTransports: true,
  origins: true,
  maxSessions: true,
  closeOnLoginEnd: true,
};

export type Settings = Readonly<Required<SockjsOptions>>;

export function frameLimitsOf(options: FrameLimits): Required<FrameLimits> {
  const { maxFrameBytes = 2 ** 20, maxBufferedBytes = 4 * 2 ** 20 } = options;
  return {
    maxFrameBytes: checkInteger('maxFrameBytes', maxFrameBytes, 1, 2 ** 28),
    maxBufferedBytes: checkInteger('maxBufferedBytes', maxBufferedBytes, 1),
  };
}

export function checkTime(name: string, ms: number): number {
  return checkInteger(name, ms, 1, LONGEST_TIME);
}

export function settingsOf(options: SockjsOptions): Settings {
  const { disabledTransports = [], origins = [], maxBytesStreaming = 131_072 } = options;
  if (!Array.isArray(origins) || !Array.isArray(disabledTransports)) {
    throw invalidArgument('origins and disabledTransports are lists.');
  }
  for (const name of disabledTransports) {
    if (TRANSPORTS.includes(name)) continue;
    throw invalidArgument(`There is no transport "${name}". There are: ${TRANSPORTS.join(', ')}.`);
  }
  return {
    ...frameLimitsOf(options),
    heartbeatInterval: checkTime('heartbeatInterval', options.heartbeatInterval ?? 25_000),
    sessionTimeout: checkTime('sessionTimeout', options.sessionTimeout ?? 5000),
    maxBytesStreaming: checkInteger('maxBytesStreaming', maxBytesStreaming, 1),
    maxSessions: checkInteger('maxSessions', options.maxSessions ?? 50_000, 1),
    insertJSESSIONID: options.insertJSESSIONID ?? false,
    closeOnLoginEnd: options.closeOnLoginEnd ?? false,
    libraryUrl: options.libraryUrl ?? '',
    disabledTransports,
    origins: origins.map(checkOrigin),
  };
}

function checkOrigin(text: string): string {
  if (text === '*') return text;
  const match = /^([a-z][a-z\d+.-]*:\/\/[^\s/*;,'?#@]+)\/?$/i.exec(text);
  if (match && URL.canParse(text)) {
    // The web views of apps have schemes of their own, for which `URL` knows no origin.
    return /^https?:/i.test(text) ? new URL(text).origin : (match[1] as string);
  }
  throw invalidArgument(`An origin is "*" or like "https://example.com", but one is "${text}".`);
}
