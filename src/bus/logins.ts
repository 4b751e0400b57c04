import type { User } from './user.js';
import { INTERNAL_PREFIX } from './verticle-bus.js';

/** An `EndedLogin` is published here, for connections that outlast the request that opened them. */
export const LOGIN_ENDED: string = `${INTERNAL_PREFIX}login.ended`;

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
  return sid === undefined ? id === user.id : sid === user.claims.sid;
}

/** The hidden property of a web session's user. It resolves to how long the session has left, or 0. */
export const SESSION_TIME_LEFT: unique symbol = Symbol('verticle.sessionTimeLeft');
const RETRY_DELAY = 5000;

/** Calls `end` once the web session that `user` came from, if any, has run out. Returns an undo. */
export function watchSession(
  user: User,
  setTimer: (ms: number, callback: () => unknown) => { cancel(): void },
  end: () => unknown,
): () => void {
  const timeLeft: (() => Promise<number>) | undefined = Reflect.get(user, SESSION_TIME_LEFT);
  let watching = true;
  const check = async (): Promise<unknown> => {
    // A store that cannot be reached says nothing about the session.
    const left = await timeLeft?.().catch(() => RETRY_DELAY);
    if (!watching) return;
    if (!left) return end();
    timer = setTimer(left, check);
  };
  let timer = timeLeft && setTimer(0, check);
  return () => {
    watching = false;
    timer?.cancel();
  };
}
