import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { invalidArgument } from '../../../base/errors/index.js';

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
  return timingSafeEqual(
    await derive(password, Buffer.from(salt, 'base64'), expected.length, cost),
    expected,
  );
}

function derive(
  password: string,
  salt: Buffer,
  length: number,
  { ln, r, p }: Cost,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    // Keyboards differ in how they spell an accented letter.
    scrypt(
      password.normalize('NFC'),
      salt,
      length,
      { N: 2 ** ln, r, p, maxmem: MAX_MEMORY },
      (error, key) => (error ? reject(error) : resolve(key)),
    );
  });
}
