import type { PeerCertificate } from 'node:tls';
import { type OptionsCheck, optionsCheck } from '../../../base/errors/index.js';
import type { User } from '../../../base/identity/index.js';
import type { Limits } from '../limits.js';
import type { FromBusRule, ToBusRule } from '../rules.js';
import { MQTT_LISTEN_KEYS, type MqttListenOptions } from '../server/options.js';
import type { QoS } from '../types.js';

export interface MqttLogin {
  readonly clientId: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly passwordBytes: Buffer | undefined;
  readonly remoteAddress: string | undefined;
  /** The certificate that the client presented, if `tls.ca` vouches for it. */
  readonly clientCertificate: PeerCertificate | undefined;
}

/** A client that has logged in. */
export interface MqttClient {
  readonly clientId: string;
  readonly username: string | undefined;
  /** What `authenticate` gave, if that was a user. */
  readonly user: User | undefined;
}

export interface PublishRequest extends MqttClient {
  readonly topic: string;
  readonly payload: Buffer;
  readonly qos: QoS;
  readonly retain: boolean;
}

export interface SubscribeRequest extends MqttClient {
  /** Without the `$share/group/` of a shared subscription. */
  readonly filter: string;
  readonly group: string | undefined;
  readonly qos: QoS;
}

type Answer<T> = T | PromiseLike<T>;

export interface MqttBrokerOptions extends MqttListenOptions {
  /** Listeners with the same name are one broker, on a node and in a cluster. Default `default`. */
  name?: string;
  /** `true`, 0 or a user lets the client in. `false` or a failing `Reason` refuses it. */
  authenticate?: ((login: MqttLogin) => Answer<boolean | User | number | undefined>) | undefined;
  /** Starts off loopback without `authenticate`, so that anyone who can reach the port may log in. */
  allowAnonymous?: boolean;
  /** Only `true` allows. It is also asked about a will, when its client connects. */
  authorizePublish?: (request: PublishRequest) => Answer<boolean>;
  /** `true` allows, and a QoS allows up to that level. Anything else refuses. */
  authorizeSubscribe?: (request: SubscribeRequest) => Answer<boolean | QoS>;
  /** A file that keeps sessions, retained messages and acknowledged messages. Default: memory alone. */
  store?: string | URL | undefined;
  toBus?: readonly ToBusRule[];
  fromBus?: readonly FromBusRule[];
  /** Milliseconds. An MQTT 5 client that asks for more, or for none, is given this. Default: no limit. */
  maxKeepAlive?: number;
  /** Milliseconds that a session may outlive its connection. Default: no limit. */
  maxSessionExpiry?: number;
  limits?: Partial<Limits>;
}

export const checkBrokerOptions: OptionsCheck = optionsCheck<MqttBrokerOptions>(
  'serveMqttBroker',
  {
    ...MQTT_LISTEN_KEYS,
    name: true,
    authenticate: true,
    allowAnonymous: true,
    authorizePublish: true,
    authorizeSubscribe: true,
    store: true,
    toBus: true,
    fromBus: true,
    maxKeepAlive: true,
    maxSessionExpiry: true,
    limits: true,
  },
  { takesTls: true },
);

export interface Policy
  extends Pick<MqttBrokerOptions, 'authenticate' | 'authorizePublish' | 'authorizeSubscribe'> {
  readonly maxKeepAliveSeconds: number;
  readonly maxExpirySeconds: number;
}
