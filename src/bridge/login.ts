import { identityOf, type User, watchSession } from '../bus/index.js';

const LONGEST_TIMER = 2 ** 31 - 1;

/** Who is logged in on a socket, until the login or its web session expires, or the user's `signal` aborts. */
export class Login {
  user: User | undefined;
  #expiresAt: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #unwatch: (() => void) | undefined;

  constructor(private readonly owner: { loginEnded(): void }) {}

  get expiresIn(): number | undefined {
    return this.#expiresAt === undefined ? undefined : this.#expiresAt - Date.now();
  }

  /** False, with nothing changed, if this login is over already. */
  begin(user: User): boolean {
    const { expiresAt } = identityOf(user);
    const { signal } = user as { signal?: AbortSignal };
    if (signal?.aborted || (expiresAt !== undefined && expiresAt <= Date.now())) return false;
    this.forget();
    this.user = user;
    this.#expiresAt = expiresAt;
    this.#watchClock();
    const end = (): void => this.end();
    const unwatchSession = watchSession(user, setTimer, end);
    signal?.addEventListener('abort', end);
    this.#unwatch = () => {
      unwatchSession();
      signal?.removeEventListener('abort', end);
    };
    return true;
  }

  end(): void {
    this.forget();
    this.owner.loginEnded();
  }

  forget(): void {
    this.unwatch();
    this.user = this.#expiresAt = undefined;
  }

  unwatch(): void {
    clearTimeout(this.#timer);
    this.#unwatch?.();
    this.#unwatch = undefined;
  }

  #watchClock(): void {
    const left = this.expiresIn;
    if (left === undefined) return;
    const next = (): void => (left > LONGEST_TIMER ? this.#watchClock() : this.end());
    this.#timer = setTimeout(next, Math.min(left, LONGEST_TIMER));
  }
}

function setTimer(ms: number, callback: () => unknown): { cancel(): void } {
  const timer = setTimeout(callback, ms).unref();
  return { cancel: () => clearTimeout(timer) };
}
