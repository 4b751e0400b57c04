import type { PeerCertificate } from 'node:tls';
import type { Packet } from 'mqtt-packet';
import { checkInteger, invalidArgument } from '../../../base/errors/index.js';
import { clientCertificateOf } from '../../../io/tls/index.js';
import { FAILURE, isRefusal, Reason, refusalFor } from '../reasons.js';
import type {
  AcceptOptions,
  AckProperties,
  AuthProperties,
  ConnackProperties,
  ConnectProperties,
  DisconnectProperties,
  EndpointPublishOptions,
  MqttAck,
  MqttClose,
  MqttWill,
  Payload,
  ProtocolVersion,
} from '../types.js';
import { ACKS, type AckType, ackPacket, type Binary, MAX_PACKET_ID, Type } from '../wire/bytes.js';
import { encode, refusal } from '../wire/codec.js';
import {
  type Content,
  type IncomingPublication,
  type Publication,
  publicationOf,
} from '../wire/content.js';
import type { Connect } from '../wire/packets.js';
import { Aliases, encodePublish } from '../wire/publish.js';
import type { MqttConnection } from './connection.js';
import { EndpointEvents } from './events.js';
import { InflightMessages } from './inflight.js';
import type { Settings } from './options.js';

const NONE = Object.freeze({});

/** @internal */
export interface PacketReceiver {
  received(publication: IncomingPublication): void;
  acknowledged(type: number, ack: MqttAck): void;
}

/** One client. Nothing that it sends is handled until `accept`; answers to a closed one are dropped. */
export class MqttEndpoint extends EndpointEvents {
  /** The client's own, or one that the server assigned. */
  readonly clientId: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly passwordBytes: Buffer | undefined;
  readonly will: MqttWill | undefined;
  readonly clean: boolean;
  readonly protocolVersion: ProtocolVersion;
  /** As the client asked; 0 is none. */
  readonly keepAliveSeconds: number;
  readonly properties: ConnectProperties;
  readonly remoteAddress: string | undefined;
  /** @internal */
  readonly connection: MqttConnection;
  /** @internal */
  readonly encodedWill: Publication | undefined;
  /** @internal */
  inflight: InflightMessages | undefined;
  /** @internal Takes each PUBLISH, still encoded, and each acknowledgement, in place of their events. */
  receiver: PacketReceiver | undefined;
  /** @internal */
  aliases: Aliases | undefined;
  /** @internal The ids of the client's messages that await their last answer, where something depends on them. */
  unfinished: Set<number> | undefined;
  readonly #settings: Settings;
  readonly #assigned: boolean;
  #state: 'held' | 'authenticating' | 'connected' | 'closed' = 'authenticating';

  /** @internal */
  constructor(connection: MqttConnection, connect: Connect, clientId: string, settings: Settings) {
    super();
    const { packet, version, will } = connect;
    this.clientId = clientId;
    this.username = packet.username;
    this.passwordBytes = packet.password;
    this.password = packet.password?.toString();
    this.will = packet.will && ({ properties: NONE, ...packet.will } as MqttWill);
    this.encodedWill = will;
    this.clean = packet.clean ?? true;
    this.protocolVersion = version;
    this.keepAliveSeconds = packet.keepalive ?? 0;
    this.properties = packet.properties ?? NONE;
    this.remoteAddress = connection.socket.remoteAddress;
    this.connection = connection;
    this.#settings = settings;
    this.#assigned = packet.clientId === '';
    this.hold();
  }

  /** True from `accept` until the connection closes. */
  get connected(): boolean {
    return this.#state === 'connected';
  }

  /** The certificate that the client presented, if `tls.ca` vouches for it. */
  get clientCertificate(): PeerCertificate | undefined {
    return clientCertificateOf(this.connection.socket);
  }

  accept({ sessionPresent = false, properties: given }: AcceptOptions = {}): void {
    if (!this.#undecided()) return;
    const { maxPacketBytes, maxTopicAliases, receiveMaximum } = this.#settings;
    const { authenticationMethod, topicAliasMaximum = 0 } = this.properties;
    const version = this.protocolVersion;
    const properties: ConnackProperties = {
      maximumPacketSize: maxPacketBytes,
      topicAliasMaximum: maxTopicAliases,
      ...(receiveMaximum < MAX_PACKET_ID && { receiveMaximum }),
      ...(this.#assigned && { assignedClientIdentifier: this.clientId }),
      ...(authenticationMethod !== undefined && { authenticationMethod }),
      ...given,
    };
    if (!this.properties.requestResponseInformation) delete properties.responseInformation;
    const present = sessionPresent && !this.clean && version > 3;
    this.#send({
      cmd: 'connack',
      sessionPresent: present,
      returnCode: 0,
      reasonCode: 0,
      properties,
    });
    if (this.connection.closed) return;
    if (version === 5) {
      const outgoing = Math.min(maxTopicAliases, topicAliasMaximum);
      this.aliases = new Aliases(properties.topicAliasMaximum ?? 0, outgoing);
    }
    const keepAlive = version === 5 ? properties.serverKeepAlive : undefined;
    this.connection.allowSilence((keepAlive ?? this.keepAliveSeconds) * 1500);
    this.#release('connected');
  }

  /** Refuses and closes. `code` is a `Reason`, or a return code of MQTT 3; each client gets its own kind. */
  reject(code: number = Reason.NOT_AUTHORIZED, properties?: ConnackProperties): void {
    if (!isRefusal(code))
      throw invalidArgument(`A CONNACK cannot refuse with ${code}. See Reason.`);
    if (!this.#undecided()) return;
    this.#send({ ...refusal(this.protocolVersion, code), properties });
    this.finish({ clean: false, reasonCode: refusalFor(5, code) });
  }

  /** One step of the extended authentication of MQTT 5. The client's next step comes to `onAuth`. */
  auth(reasonCode: number, properties?: AuthProperties): void {
    const { authenticationMethod } = this.properties;
    if (authenticationMethod === undefined) {
      throw invalidArgument(
        'AUTH can be sent only to a client that named an authenticationMethod.',
      );
    }
    this.#send(
      { cmd: 'auth', reasonCode, properties: { ...properties, authenticationMethod } },
      this.#terse,
    );
    if (this.#state === 'held') this.#release('authenticating');
  }

  /** `granted` has a QoS, or a failing `Reason`, for each subscription. */
  suback(packetId: number, granted: readonly number[], properties?: AckProperties): void {
    const codes = granted.map((code) => (this.protocolVersion < 5 && code > 2 ? FAILURE : code));
    this.#answer({ cmd: 'suback', messageId: packetId, granted: codes, properties });
  }

  /** `codes` has a `Reason` for each filter, which only MQTT 5 sends. Default: success, for one filter. */
  unsuback(packetId: number, codes: readonly number[] = [0], properties?: AckProperties): void {
    this.#answer({ cmd: 'unsuback', messageId: packetId, granted: [...codes], properties });
  }

  puback(packetId: number, reasonCode = 0, properties?: AckProperties): void {
    this.acknowledge(Type.PUBACK, packetId, reasonCode, properties);
  }

  pubrec(packetId: number, reasonCode = 0, properties?: AckProperties): void {
    this.acknowledge(Type.PUBREC, packetId, reasonCode, properties);
  }

  pubrel(packetId: number, reasonCode = 0, properties?: AckProperties): void {
    this.acknowledge(Type.PUBREL, packetId, reasonCode, properties);
  }

  pubcomp(packetId: number, reasonCode = 0, properties?: AckProperties): void {
    this.acknowledge(Type.PUBCOMP, packetId, reasonCode, properties);
  }

  /** Resolves on the last answer (PUBACK, PUBCOMP, or a PUBREC that refuses), and at QoS 0 once written. */
  publish(topic: string, payload: Payload, options: EndpointPublishOptions = {}): Promise<MqttAck> {
    const publication = publicationOf(topic, payload, options);
    this.inflight ??= new InflightMessages(this, this.#settings.maxBufferedBytes);
    const dup = Boolean(options.dup) && publication.qos > 0;
    const answered = this.inflight.publish(publication, dup, options.packetId);
    // A client that leaves must not bring down a caller that did not wait for the answer.
    answered.catch(() => undefined);
    return answered;
  }

  /** Handles none of the client's packets until `resume`, so that TCP slows it down. */
  pause(): void {
    this.connection.pause();
  }

  resume(): void {
    this.connection.resume();
  }

  /** Tells an MQTT 5 client why, and closes. */
  close(
    reasonCode: number = Reason.SUCCESS,
    properties?: Omit<DisconnectProperties, 'sessionExpiryInterval'>,
  ): void {
    if (this.connected) {
      if (this.protocolVersion === 5) this.#send({ cmd: 'disconnect', reasonCode, properties });
      this.finish({ clean: false, reasonCode });
    } else
      this.reject(isRefusal(reasonCode) && reasonCode > 5 ? reasonCode : Reason.SERVER_UNAVAILABLE);
  }

  /** @internal Sends a PUBLISH that the caller keeps track of. False if it is too large for the client. */
  forward(content: Content, flags: number, expiry: number, identifiers: Binary): boolean {
    const limit = this.properties.maximumPacketSize;
    const packet = encodePublish(content, flags, expiry, identifiers, this.aliases, limit);
    if (packet !== undefined) this.connection.write(packet);
    return packet !== undefined;
  }

  /** @internal */
  acknowledge(type: AckType, id: number, reason: number, properties?: AckProperties): void {
    checkInteger('A packet id', id, 1, MAX_PACKET_ID);
    const reasonCode = this.protocolVersion === 5 ? reason : 0;
    if (type === Type.PUBREC ? reasonCode >= FAILURE : type !== Type.PUBREL) {
      this.unfinished?.delete(id);
    }
    if (properties) this.#answer({ cmd: ACKS[type], messageId: id, reasonCode, properties });
    else if (this.connected) this.connection.write(ackPacket(type, id, reasonCode));
  }

  /**
   * @internal Closes because the server goes. A client that is wanted back is told nothing, and
   * neither is one that awaits its CONNACK: many take a DISCONNECT or a refusal as final.
   */
  dismiss(wantedBack: boolean): void {
    if (this.connected && !wantedBack) this.close(Reason.SERVER_SHUTTING_DOWN);
    else this.finish({ clean: false, reasonCode: Reason.SERVER_SHUTTING_DOWN });
  }

  /** @internal */
  crashed(error: unknown): void {
    this.#settings.report(error);
    this.close(Reason.UNSPECIFIED_ERROR);
  }

  /** @internal Reads no further until the application has decided. */
  hold(): void {
    this.#state = 'held';
    this.connection.pause();
  }

  /** @internal */
  finish(close: MqttClose): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.connection.close();
    this.inflight?.close();
    this.emit('close', close);
  }

  get #terse(): boolean {
    return this.properties.requestProblemInformation === false;
  }

  #undecided(): boolean {
    if (this.connected) throw invalidArgument(`${this.clientId} has been accepted already.`);
    return this.#state !== 'closed';
  }

  /** The caller gets to add its handlers before the packets that have waited are read. */
  #release(state: 'authenticating' | 'connected'): void {
    if (this.#state === 'held') queueMicrotask(() => this.connection.resume());
    this.#state = state;
  }

  #answer(packet: Packet & { properties?: AckProperties | undefined }): void {
    if (this.connected) this.#send(packet, this.#terse);
  }

  /** What only explains is left out of a packet that would be too large for the client. */
  #send(packet: Packet & { properties?: AckProperties | undefined }, terse = false): void {
    const limit = this.properties.maximumPacketSize ?? Number.POSITIVE_INFINITY;
    let bytes = encode(packet, this.protocolVersion);
    if (terse || bytes.length > limit) {
      const {
        reasonString: _reason,
        userProperties: _user,
        ...properties
      } = packet.properties ?? {};
      bytes = encode({ ...packet, properties } as Packet, this.protocolVersion);
    }
    if (bytes.length <= limit) this.connection.write(bytes);
    else this.finish({ clean: false, reasonCode: Reason.PACKET_TOO_LARGE });
  }
}
