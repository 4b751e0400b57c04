import { FAILURE, malformed, protocolError, Reason, Violation } from '../reasons.js';
import type { MqttAck, MqttMessage } from '../types.js';
import { ACKS, type AckType, Flags, MAX_PACKET_ID, PINGRESP, Type } from '../wire/bytes.js';
import { decodeProperties } from '../wire/codec.js';
import { type IncomingPublication, toBuffer } from '../wire/content.js';
import {
  readAck,
  readAuth,
  readDisconnect,
  readSubscribe,
  readTopic,
  readUnsubscribe,
} from '../wire/packets.js';
import { NO_PROPERTIES, scanProperties } from '../wire/properties.js';
import type { Reader } from '../wire/reader.js';
import type { PacketHandler } from './connection.js';
import type { MqttEndpoint } from './endpoint.js';
import type { Events } from './events.js';
import type { Settings } from './options.js';

/** The flags that each packet other than PUBLISH must have, by type. */
const FLAGS: Record<number, number> = {
  [Type.PUBACK]: 0,
  [Type.PUBREC]: 0,
  [Type.PUBREL]: 2,
  [Type.PUBCOMP]: 0,
  [Type.SUBSCRIBE]: 2,
  [Type.UNSUBSCRIBE]: 2,
  [Type.PINGREQ]: 0,
  [Type.DISCONNECT]: 0,
  [Type.AUTH]: 0,
};

/** Reads what a client sends after its CONNECT, and turns it into the events of its endpoint. */
export class InboundPackets implements PacketHandler {
  /** The automatic answers that still wait for a handler, which later ones must not overtake. */
  #answers: Promise<unknown> | undefined;

  constructor(
    private readonly endpoint: MqttEndpoint,
    private readonly settings: Settings,
  ) {}

  expect(first: number): void {
    const type = first >> 4;
    const { protocolVersion, connected } = this.endpoint;
    if (!connected && type !== Type.AUTH && type !== Type.DISCONNECT) {
      throw protocolError('A packet came in the middle of authentication');
    }
    if (type === Type.PUBLISH) {
      if ((first & 6) === 6) throw malformed('The QoS is 3');
      if ((first & (Flags.DUP | 6)) === Flags.DUP)
        throw malformed('A QoS 0 message is marked as a duplicate');
      return;
    }
    if (type === Type.CONNECT) throw protocolError('A second CONNECT came');
    const flags = FLAGS[type];
    if (flags === undefined || (type === Type.AUTH && protocolVersion < 5)) {
      throw (type === 0 ? malformed : protocolError)(`A client sends no packet of type ${type}`);
    }
    // MQTT 3.1 marks these as duplicates too, when it sends them again.
    const mask = protocolVersion === 3 && flags === 2 ? 7 : 15;
    if ((first & mask) !== flags) throw malformed('The flags of a packet are wrong');
  }

  packet(reader: Reader): void {
    const first = reader.buffer[reader.start] as number;
    const type = first >> 4;
    const version = this.endpoint.protocolVersion;
    reader.buffer[reader.start] = first & ~Flags.DUP;
    if (type === Type.PUBLISH) this.#publish(reader, first);
    else if (type <= Type.PUBCOMP) this.#acknowledged(type as AckType, readAck(reader, version));
    else if (type === Type.SUBSCRIBE) this.#subscribe(readSubscribe(reader, version));
    else if (type === Type.UNSUBSCRIBE) this.#unsubscribe(readUnsubscribe(reader, version));
    else if (type === Type.PINGREQ) this.#ping(reader);
    else if (type === Type.AUTH) this.#auth(readAuth(reader, version));
    else this.#disconnect(readDisconnect(reader, version));
  }

  failed(error: unknown): void {
    if (error instanceof Violation) {
      const { clientId, remoteAddress } = this.endpoint;
      const { reason, message } = error;
      this.settings.log.info(
        { clientId, remoteAddress, reason },
        `Closed an MQTT client: ${message}`,
      );
      this.endpoint.close(reason, { reasonString: message });
    } else this.endpoint.crashed(error);
  }

  ended(): void {
    this.endpoint.finish({ clean: false, reasonCode: undefined });
  }

  #publish(reader: Reader, first: number): void {
    const { endpoint } = this;
    const { aliases, receiver } = endpoint;
    const name = reader.text();
    const qos = Flags.qos(first);
    const packetId = qos === 0 ? 0 : reader.packetId();
    const { passed, expiry, alias } = aliases ? scanProperties(reader, 'PUBLISH') : NO_PROPERTIES;
    if (aliases && alias === 0 && name === '') throw protocolError('There is no topic or alias');
    const publication: IncomingPublication = {
      topic: aliases && alias !== 0 ? aliases.resolve(alias, name) : readTopic(name),
      properties: passed,
      payload: reader.rest(),
      qos,
      retain: (first & Flags.RETAIN) !== 0,
      expiry,
      packetId,
      dup: (first & Flags.DUP) !== 0,
    };
    const repeated = qos > 0 && this.#note(packetId);
    if (receiver) receiver.received(publication);
    else if (qos === 0) endpoint.emit('publish', messageOf(publication));
    else if (qos === 1)
      this.#tell('publish', messageOf(publication), () => endpoint.puback(packetId));
    else if (repeated && this.settings.autoAck) this.#answer(() => endpoint.pubrec(packetId));
    else this.#tell('publish', messageOf(publication), () => endpoint.pubrec(packetId));
  }

  /** Counts a message as open, and says whether it already was. */
  #note(packetId: number): boolean {
    const { autoAck, receiveMaximum } = this.settings;
    if (!autoAck && receiveMaximum === MAX_PACKET_ID) return false;
    this.endpoint.unfinished ??= new Set();
    const { unfinished, protocolVersion } = this.endpoint;
    if (unfinished.has(packetId)) return true;
    if (unfinished.add(packetId).size > receiveMaximum && protocolVersion === 5) {
      const what = `Over ${receiveMaximum} messages await an answer (receiveMaximum)`;
      throw new Violation(Reason.RECEIVE_MAXIMUM_EXCEEDED, what);
    }
    return false;
  }

  #acknowledged(type: AckType, ack: MqttAck): void {
    const { endpoint } = this;
    const name = ACKS[type];
    if (endpoint.receiver) endpoint.receiver.acknowledged(type, ack);
    else if (name === 'pubrel') {
      // The id may be used again at once, for a message that is new.
      if (this.settings.autoAck) endpoint.unfinished?.delete(ack.packetId);
      this.#tell(name, ack, () => endpoint.pubcomp(ack.packetId));
    } else if (name !== 'pubrec' || ack.reasonCode >= FAILURE) {
      endpoint.emit(name, ack);
      endpoint.inflight?.settle(name, ack);
    } else if (endpoint.handles(name)) this.#tell(name, ack, () => endpoint.pubrel(ack.packetId));
    else endpoint.pubrel(ack.packetId);
  }

  #subscribe(request: Events['subscribe']): void {
    const granted = request.subscriptions.map(({ qos }) => qos);
    this.#tell('subscribe', request, () => this.endpoint.suback(request.packetId, granted));
  }

  #unsubscribe(request: Events['unsubscribe']): void {
    const codes = request.filters.map(() => Reason.SUCCESS);
    this.#tell('unsubscribe', request, () => this.endpoint.unsuback(request.packetId, codes));
  }

  #ping(reader: Reader): void {
    reader.finish();
    this.endpoint.connection.write(PINGRESP);
    this.endpoint.emit('ping', undefined);
  }

  #auth(auth: Events['auth']): void {
    const { endpoint } = this;
    const method = endpoint.properties.authenticationMethod;
    if (method === undefined || auth.properties.authenticationMethod !== method) {
      throw protocolError('AUTH must name the method that CONNECT named');
    }
    if (!endpoint.handles('auth')) throw protocolError('This server takes no AUTH');
    if (!endpoint.connected) endpoint.hold();
    endpoint.emit('auth', auth);
  }

  #disconnect(disconnect: Events['disconnect']): void {
    const { endpoint } = this;
    if (disconnect.properties.sessionExpiryInterval && !endpoint.properties.sessionExpiryInterval) {
      throw protocolError('DISCONNECT gives an expiry to a session that had none');
    }
    endpoint.emit('disconnect', disconnect);
    endpoint.finish({ clean: true, reasonCode: disconnect.reasonCode });
  }

  #tell<Name extends keyof Events>(name: Name, event: Events[Name], answer: () => void): void {
    const running = this.endpoint.emit(name, event);
    if (this.settings.autoAck) this.#answer(answer, running);
  }

  #answer(answer: () => void, running?: Promise<unknown>): void {
    if (!running && !this.#answers) return void answer();
    const answers = Promise.all([this.#answers, running]).then(() => {
      if (this.#answers === answers) this.#answers = undefined;
      answer();
    });
    this.#answers = answers;
  }
}

function messageOf({ expiry, ...publication }: IncomingPublication): MqttMessage {
  const properties = decodeProperties(publication.properties);
  if (expiry >= 0) properties.messageExpiryInterval = expiry;
  return { ...publication, payload: toBuffer(publication.payload), properties };
}
