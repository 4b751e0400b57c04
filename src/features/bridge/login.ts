import { identityOf, type User } from '../../base/identity/index.js';
import type { LoginWatch } from '../../core/runtime/index.js';

/** Who is logged in on a socket, until that login ends. */
export class Login {
  user: User | undefined;
  #unwatch: (() => void) | undefined;

  constructor(private readonly owner: { bridge: { logins: LoginWatch }; loginEnded(): void }) {}

  get expiresIn(): number | undefined {
    const expiresAt = this.user && identityOf(this.user).expiresAt;
    return expiresAt === undefined ? undefined : expiresAt - Date.now();
  }

  /** False, with nothing changed, if this login is over already. */
  begin(user: User): boolean {
    const { expiresAt } = identityOf(user);
    const { signal } = user as { signal?: AbortSignal };
    if (signal?.aborted || (expiresAt !== undefined && expiresAt <= Date.now())) return false;
    this.forget();
    this.user = user;
    this.#unwatch = this.owner.bridge.logins.watch(user, () => {
      this.forget();
      this.owner.loginEnded();
    });
    return true;
  }

  forget(): void {
    this.unwatch();
    this.user = undefined;
  }

  unwatch(): void {
    this.#unwatch?.();
    this.#unwatch = undefined;
  }
}
