import { INTERNAL_PREFIX } from '../address/index.js';
import { alarm } from '../util/index.js';
import { identityOf, type User } from './user.js';

/** An `EndedLogin` is published here, for connections that outlast the request that opened them. */
export const LOGIN_ENDED: string = `${INTERNAL_PREFIX}login.ended`;

/** How a socket is closed when its login ends: HTTP's 401, in the range that applications may use. */
export const LOGIN_ENDED_CLOSE: readonly [number, string] = [4401, 'The login has ended'];

/** One of these is given. */
export interface EndedLogin {
  /** Every login of this user. */
  id?: string | undefined;
  /** A provider's session, by that claim. */
  sid?: string | undefined;
  /** The login that one web session holds, whose user has the same `loginId`. */
  loginId?: string | undefined;
}

export function endsLoginOf({ id, sid, loginId }: EndedLogin, user: User): boolean {
  if (loginId !== undefined) return loginId === Reflect.get(user, 'loginId');
  return sid === undefined ? id === user.id : sid === user.claims?.sid;
}

/** The hidden property of a web session's user. It resolves to how long the session has left, or 0. */
export const SESSION_TIME_LEFT: unique symbol = Symbol('verticle.sessionTimeLeft');
/** The hidden property of a provider's user: a `Watch` for the revocation of its token. */
export const WATCH_TOKEN: unique symbol = Symbol('verticle.watchToken');
const RETRY_DELAY = 5000;

/** Calls `end` later, when a login is over. Returns an undo. */
type Watch = (end: () => void) => () => void;

/** Watches all that a user itself tells of its end: its expiry, token, web session and `signal`. */
export function watchUser(user: User, end: () => void): () => void {
  const { signal } = user as { signal?: AbortSignal };
  const expiresAt = signal?.aborted ? 0 : (identityOf(user).expiresAt ?? Infinity);
  const watchToken: Watch | undefined = Reflect.get(user, WATCH_TOKEN);
  const timeLeft: (() => Promise<number>) | undefined = Reflect.get(user, SESSION_TIME_LEFT);
  const undos = [
    expiresAt === Infinity ? undefined : alarm(expiresAt, end),
    watchToken?.(end),
    timeLeft && watchSession(timeLeft, end),
  ];
  signal?.addEventListener?.('abort', end);
  return () => {
    for (const undo of undos) undo?.();
    signal?.removeEventListener?.('abort', end);
  };
}

function watchSession(timeLeft: () => Promise<number>, end: () => void): () => void {
  let watching = true;
  const check = async (): Promise<void> => {
    // A store that cannot be reached says nothing about the session.
    const left = await timeLeft().catch(() => RETRY_DELAY);
    if (!watching) return;
    if (left) cancel = alarm(Date.now() + left, check);
    else end();
  };
  let cancel = alarm(0, check);
  return () => {
    watching = false;
    cancel();
  };
}
