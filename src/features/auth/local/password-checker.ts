import { createHmac, randomBytes } from 'node:crypto';
import { HttpError } from '../../../base/errors/index.js';
import { boundedCache } from '../../../base/util/index.js';
import { verifyPassword } from './passwords.js';

const MAX_WAITING = 100;
const MAX_REMEMBERED = 1000;
const REMEMBER_FOR = 60_000;

/** Keeps scrypt from taking over Node's small thread pool, which files and DNS need too. */
export class PasswordChecker {
  readonly #key = randomBytes(32);
  /** Basic sends the password with each request. The hash is in the key, so a change counts at once. */
  readonly #matches = boundedCache<string, number>({ max: MAX_REMEMBERED });
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  async verify(password: string, hash: string | undefined): Promise<boolean> {
    const pair = createHmac('sha256', this.#key).update(`${hash} ${password}`).digest('base64');
    const remembered = (): boolean => Date.now() < (this.#matches.get(pair) ?? 0);
    if (remembered()) return true;
    if (this.#waiting >= MAX_WAITING) {
      throw new HttpError(503, 'Too many logins are waiting. Try again shortly.', {
        code: 'LOGINS_BUSY',
        headers: { 'retry-after': '5' },
      });
    }
    this.#waiting++;
    const verdict = this.#last.then(async () => {
      if (remembered()) return true;
      if (!(await verifyPassword(password, hash))) return false;
      this.#matches.set(pair, Date.now() + REMEMBER_FOR);
      return true;
    });
    this.#last = verdict.catch(() => undefined).then(() => this.#waiting--);
    return verdict;
  }
}
