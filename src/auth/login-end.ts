import {
  type EndedLogin,
  endsLoginOf,
  identityOf,
  LOGIN_ENDED,
  type User,
  watchSession,
} from '../bus/index.js';
import type { AnyContext } from '../runtime/index.js';

const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * For a connection that outlasts its request: calls `listener` once, when the user's token or
 * session expires or the user logs out on any instance.
 * Call the result when the connection closes.
 */
export function onLoginEnd(ctx: AnyContext, user: User, listener: () => unknown): () => void {
  const { expiresAt = Infinity } = identityOf(user);
  let listening = true;
  const stop = (): void => {
    listening = false;
    timer?.cancel();
    unwatchSession();
    void consumer.unregister();
  };
  const end = (): unknown => {
    if (!listening) return;
    stop();
    return listener();
  };
  const left = Math.max(0, expiresAt - Date.now());
  const timer = left < Infinity ? ctx.setTimer(Math.min(left, LONGEST_TIMER), end) : undefined;
  const unwatchSession = watchSession(user, ctx.setTimer, end);
  const consumer = ctx.bus.consumer<EndedLogin>(LOGIN_ENDED, ({ body }) => {
    if (endsLoginOf(body, user)) return end();
  });
  return stop;
}
