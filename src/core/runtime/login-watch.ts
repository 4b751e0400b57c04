import {
  type EndedLogin,
  endsLoginOf,
  LOGIN_ENDED,
  type User,
  watchUser,
} from '../../base/identity/index.js';
import { errorReporter, perThread } from './access.js';
import type { AnyContext } from './types.js';

interface Watcher {
  readonly user: User;
  end(): void;
  stop(): void;
}

/** The logins on one verticle's long connections, of whatever protocol. They share one consumer. */
export class LoginWatch {
  readonly #watchers = new Set<Watcher>();
  readonly #report: (error: unknown) => void;

  static of(ctx: AnyContext): LoginWatch {
    const all = perThread(ctx, LoginWatch, () => new WeakMap<object, LoginWatch>());
    const watch = all.get(ctx.bus) ?? new LoginWatch(ctx);
    all.set(ctx.bus, watch);
    return watch;
  }

  private constructor(ctx: AnyContext) {
    this.#report = errorReporter(ctx);
    ctx.bus.consumer<EndedLogin>(LOGIN_ENDED, ({ body }) => {
      for (const { user, end } of [...this.#watchers]) if (endsLoginOf(body, user)) end();
    });
    const close = (): void => {
      for (const { stop } of this.#watchers) stop();
    };
    ctx.own({ name: 'watch on logins', close });
  }

  /** Calls `listener` once, and not before it returns, when the login ends for any reason. Returns an undo. */
  watch(user: User, listener: () => unknown): () => void {
    const stop = (): void => void (this.#watchers.delete(watcher) && unwatch());
    const end = (): void => {
      if (!this.#watchers.has(watcher)) return;
      stop();
      (async () => listener())().catch(this.#report);
    };
    const watcher: Watcher = { user, end, stop };
    const unwatch = watchUser(user, end);
    this.#watchers.add(watcher);
    return stop;
  }
}
