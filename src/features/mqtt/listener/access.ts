// The application's hooks, and what their answers mean.

import { httpErrorOf } from '../../../base/errors/index.js';
import type { User } from '../../../base/identity/index.js';
import { isThenable } from '../../../base/util/index.js';
import { isRefusal, Reason } from '../reasons.js';
import type { MqttEndpoint } from '../server/endpoint.js';
import { isShared, patternOf } from '../topics.js';
import type { MqttSubscription } from '../types.js';
import { lower, type Publication, toBuffer } from '../wire/content.js';
import type { MqttClient, Policy } from './options.js';

const BROKERS_OWN = /^\$(?:SYS|share)(?:\/|$)/;

/** Who the client is, or the code to refuse it with. */
export async function logIn(policy: Policy, endpoint: MqttEndpoint): Promise<MqttClient | number> {
  const { clientId, username, password, passwordBytes, remoteAddress, encodedWill } = endpoint;
  if (endpoint.properties.authenticationMethod !== undefined)
    return Reason.BAD_AUTHENTICATION_METHOD;
  let user: User | undefined;
  if (policy.authenticate) {
    const { clientCertificate } = endpoint;
    const login = { clientId, username, password, passwordBytes, remoteAddress, clientCertificate };
    let verdict: unknown;
    try {
      verdict = await policy.authenticate(login);
    } catch (error) {
      // How `verticle/auth` says no to a token.
      const status = httpErrorOf(error)?.status;
      if (status !== 401 && status !== 403) throw error;
      verdict = status === 401 && Reason.BAD_USER_NAME_OR_PASSWORD;
    }
    if (isUser(verdict)) user = verdict;
    else if (verdict !== true && verdict !== 0)
      return isRefusal(verdict) ? verdict : Reason.NOT_AUTHORIZED;
  }
  const client = { clientId, username, user };
  return !encodedWill || (await mayPublish(policy, client, encodedWill))
    ? client
    : Reason.NOT_AUTHORIZED;
}

export function mayPublish(
  { authorizePublish }: Policy,
  client: MqttClient,
  { topic, payload, qos, retain }: Publication,
): boolean | PromiseLike<boolean> {
  if (topic.startsWith('$') && BROKERS_OWN.test(topic)) return false;
  if (!authorizePublish) return true;
  const verdict = authorizePublish({ ...client, topic, payload: toBuffer(payload), qos, retain });
  return isThenable(verdict) ? verdict.then((allowed) => allowed === true) : verdict === true;
}

/** The subscription as it is granted, or the code to refuse it with. */
export async function grant(
  { authorizeSubscribe }: Policy,
  client: MqttClient,
  subscription: MqttSubscription,
): Promise<MqttSubscription | number> {
  const { filter, qos } = subscription;
  const group = isShared(filter) ? filter.split('/')[1] : undefined;
  const verdict = await authorizeSubscribe?.({ ...client, filter: patternOf(filter), group, qos });
  if (verdict === true) return subscription;
  if (verdict !== 0 && verdict !== 1 && verdict !== 2) return Reason.NOT_AUTHORIZED;
  return { ...subscription, qos: lower(verdict, qos) };
}

function isUser(value: unknown): value is User {
  const user = value as User | undefined;
  return typeof user?.id === 'string' && typeof user.has === 'function';
}
