import { createHash, randomBytes } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { checkInteger, HttpError, LONGEST_DELAY, VerticleError } from '../../base/errors/index.js';
import { type Identity, LOGIN_ENDED } from '../../base/identity/index.js';
import { Measure, pack } from '../../base/values/index.js';
import { type AnyContext, consumerLookup } from '../../core/runtime/index.js';
import type { SharedMap } from '../../core/shared/index.js';
import { SizeLimit } from './size-limit.js';

const FORMAT = 1;
const MINUTE = 60_000;
const LONGEST_IDLE_TIME = 10 * 365 * 24 * 60 * MINUTE;
/** A session that moves is under neither of its ids for a moment. */
const MOVE_TIME = 1000;

export interface SessionLimits {
  /** Ends a session that has had no request for this long. Default 30 minutes. */
  idleTimeout?: number | undefined;
  /** Ends a session this long after it began or its user logged in. Default 7 days. */
  maxAge?: number | undefined;
  /** Past it, a new session is refused with 503. Default 100000. */
  maxSessions?: number | undefined;
  /** Of one session's data and user. Default 64 KiB. */
  maxSessionBytes?: number | undefined;
}

export interface SessionRecord {
  format: number;
  startedAt: number;
  touchedAt: number;
  identity: Identity | undefined;
  data: Map<string, unknown>;
}

export function emptyRecord(): SessionRecord {
  const now = Date.now();
  return { format: FORMAT, startedAt: now, touchedAt: now, identity: undefined, data: new Map() };
}

/** Only the client has the token, so an id that shows in a log or a dump opens no session. */
export function idOf(token: string): string {
  return createHash('sha256').update(token).digest('base64url');
}

/** Names a session's login. Unlike the session's id, it stays the same when that is renewed. */
export function loginIdOf(record: SessionRecord | undefined): string | undefined {
  return record?.identity && `${record.startedAt}:${record.identity.id}`;
}

/** Session records in shared data. Each write names the record that it replaces. */
export class SessionStore {
  readonly #ctx: AnyContext;
  readonly #name: string;
  readonly #map: SharedMap<SessionRecord>;
  /** The new id of each login whose session was lately renewed. */
  readonly #moves: SharedMap<string>;
  readonly #sizeLimit: SizeLimit;
  readonly #idleTimeout: number;
  readonly #maxAge: number;
  readonly #maxBytes: number;

  constructor(ctx: AnyContext, name: string, limits: SessionLimits) {
    const { idleTimeout = 30 * MINUTE, maxAge = 7 * 24 * 60 * MINUTE } = limits;
    const { maxSessions = 100_000, maxSessionBytes = 64 * 1024 } = limits;
    this.#ctx = ctx;
    this.#name = `${INTERNAL_PREFIX}sessions.${name}`;
    this.#map = ctx.shared.map(this.#name);
    this.#moves = ctx.shared.map(`${INTERNAL_PREFIX}session-moves.${name}`);
    this.#sizeLimit = new SizeLimit(this.#map, checkInteger('maxSessions', maxSessions, 1));
    this.#idleTimeout = checkInteger('idleTimeout', idleTimeout, 1, LONGEST_IDLE_TIME);
    this.#maxAge = checkInteger('maxAge', Math.min(maxAge, Number.MAX_SAFE_INTEGER), 1);
    this.#maxBytes = checkInteger('maxSessionBytes', maxSessionBytes, 1);
  }

  async read(id: string): Promise<SessionRecord | undefined> {
    const record = await this.#map.get(id);
    if (record && record.format !== FORMAT) {
      throw new VerticleError(
        'SESSION_FORMAT',
        `A session is stored in format ${record.format}, and this version reads ${FORMAT}. Upgrade it.`,
      );
    }
    return record && this.#timeLeft(record) > 0 ? record : undefined;
  }

  /** Reads a session and restarts its idle time, with a write at most once in a tenth of that. */
  async visit(id: string): Promise<SessionRecord | undefined> {
    const record = await this.read(id);
    if (!record || Date.now() - record.touchedAt < this.#idleTimeout / 10) return record;
    return (await this.replace(id, record, record)) ?? this.read(id);
  }

  /** Resolves to the token of the new session. One that takes over from another needs no room. */
  async add(record: SessionRecord, { takesOver = false } = {}): Promise<string> {
    const token = randomBytes(32).toString('base64url');
    await this.#map.put(idOf(token), this.#checked(record), this.#expiry(record));
    if (takesOver || (await this.#sizeLimit.admits())) return token;
    await this.#map.delete(idOf(token));
    throw new HttpError(503, 'There are too many sessions. Try again later.', {
      code: 'SESSIONS_FULL',
    });
  }

  /** Resolves to what was written, or to nothing if the session is no longer `before`. */
  async replace(
    id: string,
    before: SessionRecord,
    after: SessionRecord,
  ): Promise<SessionRecord | undefined> {
    const record = this.#checked({ ...after, touchedAt: Date.now() });
    const written = await this.#map.compareAndSet(id, before, record, this.#expiry(record));
    return written ? record : undefined;
  }

  remove(id: string, expected?: SessionRecord): Promise<boolean> {
    return expected ? this.#map.compareAndDelete(id, expected) : this.#map.delete(id);
  }

  /** Removes a session for good, and with it the login of the sockets that it opened. */
  async end(id: string): Promise<boolean> {
    const record = await this.#map.get(id);
    const removed = await this.remove(id);
    await this.announceLogout(record, undefined);
    return removed;
  }

  /** Tells the bridges, if `after` no longer holds the login that `before` did. */
  async announceLogout(
    before: SessionRecord | undefined,
    after: SessionRecord | undefined,
  ): Promise<void> {
    const loginId = loginIdOf(before);
    if (loginId === undefined || loginId === loginIdOf(after)) return;
    if (!consumerLookup(this.#ctx).hasConsumer(LOGIN_ENDED, false)) return;
    await this.#ctx.bus.publish(LOGIN_ENDED, { loginId });
  }

  /** Lets `follow` find a login under its new id. It looks at least once in each idle time. */
  async noteMove(before: SessionRecord, after: SessionRecord, id: string): Promise<void> {
    const loginId = loginIdOf(after);
    if (loginId === undefined || loginId !== loginIdOf(before)) return;
    await this.#moves.put(loginId, id, { ttl: this.#idleTimeout + MINUTE });
  }

  /** For open sockets: the result tells how long a login's session has left, which is no visit. */
  follow(firstId: string, loginId: string): () => Promise<number> {
    let id = firstId;
    let missedAt: number | undefined;
    return async () => {
      let record = await this.read(id);
      if (!record) {
        id = (await this.#moves.get(loginId)) ?? id;
        record = await this.read(id);
      }
      if (record && loginIdOf(record) === loginId) {
        missedAt = undefined;
        return Math.max(1, Math.min(this.#timeLeft(record), this.#idleTimeout, LONGEST_DELAY));
      }
      missedAt ??= Date.now();
      return Math.max(0, missedAt + MOVE_TIME - Date.now());
    };
  }

  withLock<T>(id: string, work: () => Promise<T>): Promise<T> {
    return this.#ctx.shared.withLock(`${this.#name}.${id}`, work);
  }

  size(): Promise<number> {
    return this.#map.size();
  }

  #timeLeft({ startedAt, touchedAt }: SessionRecord): number {
    return Math.min(startedAt + this.#maxAge, touchedAt + this.#idleTimeout) - Date.now();
  }

  #expiry(record: SessionRecord): { ttl: number } {
    return { ttl: Math.max(1, this.#timeLeft(record)) };
  }

  #checked(record: SessionRecord): SessionRecord {
    const measure = new Measure();
    pack(record, 'session', measure);
    if (measure.size <= this.#maxBytes) return record;
    throw new VerticleError(
      'SESSION_TOO_LARGE',
      `A session would have ${measure.size} bytes; maxSessionBytes is ${this.#maxBytes}. Keep less in it.`,
    );
  }
}
