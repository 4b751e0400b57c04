import type {
  IAuthPacket,
  IConnackPacket,
  IConnectPacket,
  IDisconnectPacket,
  IPubackPacket,
  IPublishPacket,
  ISubscribePacket,
} from 'mqtt-packet';

export type QoS = 0 | 1 | 2;
/** 3 is MQTT 3.1, and 4 is MQTT 3.1.1. */
export type ProtocolVersion = 3 | 4 | 5;

// The properties of MQTT 5 keep the names and the units (seconds) of the specification.
export type ConnectProperties = NonNullable<IConnectPacket['properties']>;
export type ConnackProperties = NonNullable<IConnackPacket['properties']>;
export type WillProperties = NonNullable<NonNullable<IConnectPacket['will']>['properties']>;
export type PublishProperties = Omit<NonNullable<IPublishPacket['properties']>, 'topicAlias'>;
export type SubscribeProperties = NonNullable<ISubscribePacket['properties']>;
export type AckProperties = NonNullable<IPubackPacket['properties']>;
export type DisconnectProperties = NonNullable<IDisconnectPacket['properties']>;
export type AuthProperties = NonNullable<IAuthPacket['properties']>;

export interface MqttWill {
  readonly topic: string;
  readonly payload: Buffer;
  readonly qos: QoS;
  readonly retain: boolean;
  readonly properties: WillProperties;
}

export interface MqttMessage {
  /** The full name, also where the client sent an alias. */
  readonly topic: string;
  readonly payload: Buffer;
  readonly qos: QoS;
  /** 0 at QoS 0. */
  readonly packetId: number;
  readonly dup: boolean;
  readonly retain: boolean;
  readonly properties: PublishProperties;
}

export interface MqttSubscription {
  readonly filter: string;
  readonly qos: QoS;
  readonly noLocal: boolean;
  readonly retainAsPublished: boolean;
  /** Retained messages are sent always (0), for a new subscription only (1), or never (2). */
  readonly retainHandling: number;
}

export interface MqttSubscribe {
  readonly packetId: number;
  readonly subscriptions: readonly MqttSubscription[];
  readonly properties: SubscribeProperties;
}

export interface MqttUnsubscribe {
  readonly packetId: number;
  readonly filters: readonly string[];
  readonly properties: Pick<SubscribeProperties, 'userProperties'>;
}

/** A PUBACK, PUBREC, PUBREL or PUBCOMP. */
export interface MqttAck {
  readonly packetId: number;
  /** Always 0 before MQTT 5. */
  readonly reasonCode: number;
  readonly properties: AckProperties;
}

export interface MqttDisconnect {
  readonly reasonCode: number;
  readonly properties: DisconnectProperties;
}

export interface MqttAuth {
  readonly reasonCode: number;
  readonly properties: AuthProperties;
}

export interface MqttClose {
  /** Whether the client sent DISCONNECT. */
  readonly clean: boolean;
  /** Why, as the side that closed gave it. Absent if the connection just ended. */
  readonly reasonCode: number | undefined;
}

export interface PublishOptions {
  /** Default 0. */
  qos?: QoS;
  retain?: boolean;
  properties?: PublishProperties;
}

export type Payload = string | Uint8Array;

export interface AcceptOptions {
  /** Ignored for a client that asked for a clean session. Default false. */
  sessionPresent?: boolean;
  /** Added to the server's limits and the assigned client id. `serverKeepAlive` is then enforced. */
  properties?: ConnackProperties;
}

export interface EndpointPublishOptions extends PublishOptions {
  dup?: boolean;
  /** To send a message of an earlier connection again. Default: one that is free. */
  packetId?: number;
}
