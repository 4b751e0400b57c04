import { createHmac, randomBytes, type ScryptOptions, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { HttpError, invalidArgument } from '../../../base/errors/index.js';
import { boundedCache } from '../../../base/util/index.js';

interface Cost {
  ln: number;
  r: number;
  p: number;
}

/** 32 MiB, three times over: one of the settings that OWASP holds equal to its minimum. */
const COST: Cost = { ln: 15, r: 8, p: 3 };
const MAX_MEMORY = 256 * 1024 * 1024;
const HASH = /^\$scrypt\$ln=(\d\d?),r=(\d\d?),p=(\d\d?)\$([\w+/]+)\$([\w+/]{22,})$/;
export const MAX_PASSWORD_LENGTH = 1024;
const MAX_WAITING = 100;
const MAX_REMEMBERED = 1000;
const REMEMBER_FOR = 60_000;

const stretch = promisify<string, Buffer, number, ScryptOptions, Buffer>(scrypt);

/** A salted scrypt hash in the PHC format, which names its own cost. */
export async function hashPassword(password: string): Promise<string> {
  if (typeof password !== 'string' || !password || password.length > MAX_PASSWORD_LENGTH) {
    throw invalidArgument(`A password is text of 1 to ${MAX_PASSWORD_LENGTH} characters.`);
  }
  const salt = randomBytes(16);
  const parts = [salt, await derive(password, salt, 32, COST)];
  const encoded = parts.map((bytes) => bytes.toString('base64').replace(/=+$/, ''));
  return `$scrypt$ln=${COST.ln},r=${COST.r},p=${COST.p}$${encoded.join('$')}`;
}

/** For an unknown user, give no hash: the answer is false, and takes as long as any other. */
export async function verifyPassword(password: string, hash: string | undefined): Promise<boolean> {
  if (hash === undefined) return derive(password, Buffer.alloc(16), 32, COST).then(() => false);
  const [, ln, r, p, salt, key] = HASH.exec(hash) ?? [];
  if (!salt || !key) throw invalidArgument('This is no scrypt hash. Make one with hashPassword.');
  const expected = Buffer.from(key, 'base64');
  const cost = { ln: Number(ln), r: Number(r), p: Number(p) };
  const derived = await derive(password, Buffer.from(salt, 'base64'), expected.length, cost);
  return timingSafeEqual(derived, expected);
}

function derive(password: string, salt: Buffer, length: number, cost: Cost): Promise<Buffer> {
  const options = { N: 2 ** cost.ln, r: cost.r, p: cost.p, maxmem: MAX_MEMORY };
  // Keyboards differ in how they spell an accented letter.
  return stretch(password.normalize('NFC'), salt, length, options);
}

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
