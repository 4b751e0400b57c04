import { invalidArgument } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import { type AnyContext, LoginWatch } from '../../core/runtime/index.js';

/**
 * For a connection that outlasts its request: calls `listener` once, when the user's token or
 * session expires, the token is revoked, or the user logs out on any instance.
 * Call the result when the connection closes.
 */
export function onLoginEnd(ctx: AnyContext, user: User, listener: () => unknown): () => void {
  if (typeof user?.id !== 'string' || typeof listener !== 'function') {
    throw invalidArgument('onLoginEnd takes ctx, a user and a function.');
  }
  return LoginWatch.of(ctx).watch(user, listener);
}
