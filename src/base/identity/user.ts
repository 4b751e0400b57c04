import { invalidArgument, misspeltName } from '../errors/index.js';

/** Who made a request. */
export interface User {
  readonly id: string;
  readonly claims: Readonly<Record<string, unknown>>;
  has(authority: string): boolean;
}

/** A user as plain data: the form in which one travels with a message or rests in a session. */
export interface Identity {
  id: string;
  claims?: Record<string, unknown>;
  authorities?: readonly string[];
  /** When the login ends, in milliseconds since 1970. */
  expiresAt?: number;
  /** The credential that the user came with, to pass on to another service. Never logged. */
  token?: string;
}

class KnownUser implements User {
  readonly id: string;
  readonly claims: Readonly<Record<string, unknown>>;
  readonly #identity: Identity;

  constructor(identity: Identity) {
    this.id = identity.id;
    this.claims = identity.claims ?? {};
    this.#identity = identity;
  }

  has(authority: string): boolean {
    const held: string | readonly string[] | undefined = this.#identity.authorities;
    // Given as a text, `admin` must not be found in `not-admin`.
    if (typeof held === 'string') return [held, ...`${held}`.split(/[\s,]+/)].includes(authority);
    return held?.includes(authority) ?? false;
  }

  static identityOf(user: User): Identity {
    return #identity in user ? user.#identity : { id: user.id, claims: user.claims };
  }
}

const KEYS: (keyof Identity)[] = ['id', 'claims', 'authorities', 'expiresAt', 'token'];

/** Other keys may come along, as in a database's row, but a misspelt `expiresAt` would make a login last for ever. */
export function createUser(identity: Identity): User {
  for (const [key, value] of Object.entries(identity)) {
    if (value === undefined || KEYS.includes(key as keyof Identity)) continue;
    const meant = misspeltName(key, KEYS) as keyof Identity | undefined;
    if (!meant || identity[meant] !== undefined) continue;
    throw invalidArgument(`A user has no key "${key}". The nearest is "${meant}".`);
  }
  return restoreUser(identity);
}

/** For an identity that was stored or has travelled, which must open as it is. */
export function restoreUser(identity: Identity): User {
  return new KnownUser(identity);
}

/** Only a user from `createUser` keeps its authorities: a hand-made `has` cannot travel. */
export function identityOf(user: User): Identity {
  return KnownUser.identityOf(user);
}
