import { createUser, type Identity, type User } from '../../base/identity/index.js';
import { isRecord } from '../../base/values/index.js';

/** What a token says. The usual claims are named; any other is there too. */
export interface Claims {
  readonly iss?: string;
  readonly sub?: string;
  readonly aud?: string | readonly string[];
  readonly azp?: string;
  readonly exp?: number;
  readonly sid?: string;
  readonly preferred_username?: string;
  readonly name?: string;
  readonly email?: string;
  readonly [claim: string]: unknown;
}

/** These prefixes have a meaning of their own, which no client or role may borrow by its name. */
const RESERVED = /^(realm|scope|group|permission)(:|$)/;

/** The texts of a claim that may be absent, one text or a list. */
export function textsOf(value: unknown): string[] {
  return [value].flat().filter((item) => typeof item === 'string');
}

export function wordsOf(value: unknown): string[] {
  return textsOf(value).flatMap((text) => text.split(' ').filter(Boolean));
}

/** The object that a text holds as JSON, or nothing for any other text. */
export function jsonRecord(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Every right in a token, in the one spelling that `user.has` knows on any thread or node. */
export function authoritiesOf(claims: Claims, clientId: string | undefined): string[] {
  const rolesOf = (access: unknown): string[] => (isRecord(access) ? textsOf(access.roles) : []);
  const found = [
    ...rolesOf(claims.realm_access).map((role) => `realm:${role}`),
    ...wordsOf(claims.scope ?? claims.scp).map((scope) => `scope:${scope}`),
    ...textsOf(claims.groups).map((group) => `group:${group}`),
    ...permissionsOf(claims, clientId),
  ];
  const clients = isRecord(claims.resource_access) ? claims.resource_access : {};
  for (const [client, access] of Object.entries(clients)) {
    for (const role of rolesOf(access)) {
      if (!RESERVED.test(client)) found.push(`${client}:${role}`);
      if (client === clientId && !role.includes(':')) found.push(role);
    }
  }
  return found;
}

/**
 * An RPT does not say whose resources it names, only that their owner is in `aud`. So it counts only
 * when that can be no one but us; `account` is Keycloak's own client, which is in most tokens.
 */
function permissionsOf(claims: Claims, clientId: string | undefined): string[] {
  const granted = isRecord(claims.authorization) && claims.authorization.permissions;
  const owners = textsOf(claims.aud).filter((client) => client !== 'account');
  if (!Array.isArray(granted) || owners.length !== 1 || owners[0] !== clientId) return [];
  return granted.filter(isRecord).flatMap(({ rsname, rsid, scopes }) =>
    textsOf([rsname, rsid])
      .filter((resource) => !resource.includes('#'))
      .flatMap((resource) => [resource, ...textsOf(scopes).map((scope) => `${resource}#${scope}`)])
      .map((permission) => `permission:${permission}`),
  );
}

/** A cached user serves many requests, so none of them may change it for the others. */
export function frozenUser(identity: Identity): User {
  return createUser(freeze(identity));
}

function freeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  for (const item of Object.values(value)) freeze(item);
  return Object.freeze(value);
}
