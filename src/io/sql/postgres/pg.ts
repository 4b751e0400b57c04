import type { Client, DatabaseError, types } from 'pg';
import { VerticleError } from '../../../base/errors/index.js';
import type { Parameter } from './writer.js';

/** What is used of the package `pg`: connecting, TLS, logins and types. */
export interface Pg {
  Client: typeof Client;
  DatabaseError: typeof DatabaseError;
  types: typeof types;
  prepareValue(value: unknown): Parameter;
}

export async function loadPg(): Promise<Pg> {
  try {
    const { Client, DatabaseError, types } = (await import('pg')).default;
    // @ts-expect-error: it has no types, and older versions of `pg` offer it in no other way
    const { prepareValue } = (await import('pg/lib/utils.js')).default;
    return { Client, DatabaseError, types, prepareValue };
  } catch (cause) {
    const message = 'PostgreSQL needs the package pg. Run: npm install pg';
    throw new VerticleError('MISSING_PACKAGE', message, { cause });
  }
}
