import type { FailureType, HttpErrorOptions, ReplyErrorOptions } from './errors.js';
import * as errors from './errors.js';

/** Every code that the toolkit raises. `npm run check` holds the docs' tables to this list. */
// biome-ignore format: one code on each line would take four screens
export type ErrorCode =
  // Verticles, the bus and shared data
  | 'ALREADY_READ' | 'BLOCKING_TIMEOUT' | 'BODY_TOO_LARGE' | 'CLOSED' | 'COMPILE_FAILED'
  | 'EADDRINUSE' | 'HANDOVER_UNAVAILABLE' | 'INVALID_ARGUMENT' | 'INVALID_BODY'
  | 'LEASE_CLOSED' | 'LISTEN_FAILED' | 'LOCK_BUSY' | 'LOCK_LOST' | 'LOCK_TIMEOUT'
  | 'MODULE_NOT_FOUND' | 'NOT_A_SERVICE' | 'NOT_A_VERTICLE' | 'NOT_CLUSTERED' | 'NOT_COUNTABLE'
  | 'NO_HANDLERS' | 'NO_SUCH_EXPORT' | 'QUEUE_FULL' | 'RECEIVER_LOST' | 'RECIPIENT_FAILURE'
  | 'SHARED_DATA_FULL' | 'STOPPED' | 'THREAD_DIED' | 'TIMEOUT' | 'UNKNOWN_DEPLOYMENT'
  | 'UNSUPPORTED_VALUE' | 'VALUE_TOO_LARGE'
  // The cluster
  | 'CLUSTER_LOGIN_FAILED' | 'CLUSTER_TLS_FAILED' | 'CLUSTER_UNAVAILABLE' | 'JETSTREAM_REFUSED'
  | 'JETSTREAM_REQUIRED' | 'UNKNOWN_FORMAT'
  // Files, streams and sockets
  | 'CONNECT_FAILED' | 'CONNECT_TIMEOUT' | 'DNS_BAD_REPLY' | 'DNS_TIMEOUT' | 'DNS_UNREACHABLE'
  | 'EEXIST' | 'FORMERR' | 'IDLE_TIMEOUT' | 'NODATA' | 'NOTIMP' | 'NXDOMAIN' | 'OUT_OF_BOUNDS'
  | 'RECORD_TOO_LARGE' | 'RECORD_TRUNCATED' | 'REFUSED' | 'SEND_FAILED' | 'SERVFAIL'
  | 'SOCKET_OPTION_FAILED' | 'STREAM_BROKEN' | 'STREAM_CLOSED' | 'TLS_FILE' | 'TLS_INVALID'
  | 'TLS_PASSWORD'
  // HTTP servers and clients
  | 'BAD_ENCODING' | 'BAD_ESCAPE' | 'BAD_REPLY' | 'BODY_TAKEN' | 'CALL_FAILED' | 'CALL_TIMEOUT'
  | 'CLIENT_CLOSED' | 'EPROTO' | 'FOREIGN_ORIGIN' | 'INVALID_HEADER' | 'LENGTH_MISMATCH'
  | 'NOT_UPGRADABLE' | 'NO_TOKEN' | 'REPLY_TOO_LARGE' | 'RESPONSE_SENT' | 'TOO_MANY_CALLS'
  | 'TOO_MANY_REDIRECTS' | 'UNKNOWN_ENCODING' | 'WEBSOCKET_CLOSED' | 'WEBSOCKET_REFUSED'
  // Routing
  | 'BAD_FORM' | 'CLIENT_GONE' | 'COOKIE_TOO_LARGE' | 'CORS_REFUSED' | 'CSRF_REFUSED'
  | 'FORM_TOO_LARGE' | 'RATE_LIMITED' | 'REQUEST_TIMEOUT' | 'SESSIONS_FULL' | 'SESSION_DETACHED'
  | 'SESSION_ENDED' | 'SESSION_FORMAT' | 'SESSION_TOO_LARGE'
  // SockJS, the bridge and its client
  | 'ACCESS_DENIED' | 'AUTH_ERROR' | 'BROKEN_FRAME' | 'CLIENT_TOO_SLOW' | 'DISCONNECTED'
  | 'FRAME_TOO_LARGE' | 'LOGIN_ENDED' | 'NOT_LOGGED_IN' | 'TOO_MANY_SESSIONS'
  // Logins
  | 'AUTH_UNSUPPORTED' | 'BAD_AUTH_SETTINGS' | 'BAD_CALLBACK' | 'BAD_LOGIN_REQUEST'
  | 'BAD_PROVIDER_REPLY' | 'FORBIDDEN' | 'HTTPS_REQUIRED' | 'INVALID_TOKEN' | 'ISSUER_MISMATCH'
  | 'LOGINS_BUSY' | 'LOGIN_REQUIRED' | 'NO_SUCH_USER' | 'OAUTH_REFUSED' | 'ORIGIN_NOT_ALLOWED'
  | 'PROVIDER_UNAVAILABLE' | 'TOO_MANY_ATTEMPTS' | 'USER_TABLE_FORMAT' | 'WRONG_CREDENTIALS'
  // Config
  | 'CONFIG_DRIVER' | 'CONFIG_INCOMPLETE' | 'CONFIG_INVALID' | 'CONFIG_LIMIT' | 'CONFIG_STORE'
  | 'CONFIG_SYNTAX' | 'CONFIG_TIMEOUT'
  // Breakers, discovery, queues and telemetry
  | 'BREAKER_FULL' | 'BREAKER_OPEN' | 'BREAKER_TIMEOUT' | 'DATABASE_UNAVAILABLE' | 'JOB_TIMEOUT'
  | 'NO_SUCH_METHOD' | 'NO_SUCH_RECORD' | 'NO_TRACER_PROVIDER' | 'SERVICE_UNAVAILABLE'
  // MQTT
  | 'MQTT_BAD_STORE' | 'MQTT_NOT_CONNECTED' | 'MQTT_OPEN_BROKER' | 'MQTT_PACKET_TOO_LARGE'
  | 'MQTT_QUEUE_FULL' | 'MQTT_STORE_CONFLICT'
  // SQL and generated backends
  | 'AUTH_REQUIRED' | 'BAD_JSON' | 'BROKEN_HISTORY' | 'BROKEN_REFERENCE' | 'DATABASE_CLOSED'
  | 'DATA_LOSS' | 'DUPLICATE' | 'HAS_CHILDREN' | 'INVALID_MODEL' | 'INVALID_REQUEST'
  | 'INVALID_RESULT' | 'MIGRATIONS_DIVERGED' | 'MIGRATION_FAILED' | 'MISSING_LOGIC'
  | 'MISSING_PACKAGE' | 'MISSING_PARENT' | 'NOT_FOUND' | 'OUTPUT_TAKEN' | 'STALE_OUTPUT'
  | 'STREAM_ENDED' | 'TEMPLATE_FAILED' | 'TOO_MANY_STREAMS' | 'TRANSACTION_ENDED' | 'VALUE_NEEDED'
  // Tools
  | 'BUNDLE_INVALID' | 'INSTALL_FAILED' | 'LEFT_OPEN' | 'NO_SERVER' | 'REPL_REFUSED'
  | 'WAIT_TIMEOUT'
  // An HttpError with no code of its own
  | `HTTP_${number}`;

type Coded<Options> = Options & { code?: ErrorCode };

// The public classes, typed to take no other code. Users choose theirs freely.
export type OwnError = errors.VerticleError;
export const OwnError: new (code: ErrorCode, message: string, options?: ErrorOptions) => OwnError =
  errors.VerticleError;

export type OwnReplyError = errors.ReplyError;
export const OwnReplyError: new (
  type: FailureType,
  message: string,
  options?: Coded<ReplyErrorOptions>,
) => OwnReplyError = errors.ReplyError;

export type OwnHttpError = errors.HttpError;
export const OwnHttpError: new (
  status: number,
  message?: string,
  options?: Coded<HttpErrorOptions>,
) => OwnHttpError = errors.HttpError;
