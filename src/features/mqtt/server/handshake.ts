import { randomBytes } from 'node:crypto';
import { protocolError, Reason, Violation } from '../reasons.js';
import type { ProtocolVersion } from '../types.js';
import { Type } from '../wire/bytes.js';
import { encode, refusal } from '../wire/codec.js';
import { type Connect, readConnect, readVersion } from '../wire/packets.js';
import type { Reader } from '../wire/reader.js';
import type { MqttConnection, PacketHandler } from './connection.js';
import { MqttEndpoint } from './endpoint.js';
import { InboundPackets } from './inbound.js';
import type { Settings } from './options.js';

/** Has a connection until its CONNECT is read, and then makes its endpoint. */
export class Handshake implements PacketHandler {
  #version: ProtocolVersion = 4;

  constructor(
    private readonly connection: MqttConnection,
    private readonly settings: Settings,
    private readonly onConnect: (endpoint: MqttEndpoint) => void,
  ) {}

  expect(first: number): void {
    if (first !== Type.CONNECT << 4) throw protocolError('The first packet is not CONNECT');
  }

  packet(reader: Reader): void {
    const { connection, settings } = this;
    this.#version = readVersion(reader);
    const connect = readConnect(reader, this.#version);
    const endpoint = new MqttEndpoint(connection, connect, this.#clientId(connect), settings);
    connection.handler = new InboundPackets(endpoint, settings);
    this.onConnect(endpoint);
  }

  failed(error: unknown): void {
    const { connection, settings } = this;
    if (error instanceof Violation) {
      const { reason } = error;
      const { remoteAddress } = connection.socket;
      settings.log.info({ remoteAddress, reason }, `Closed an MQTT connection: ${error.message}`);
      // Before MQTT 5, a CONNECT that is merely malformed gets no answer.
      const known: number[] = [
        Reason.UNSUPPORTED_PROTOCOL_VERSION,
        Reason.CLIENT_IDENTIFIER_NOT_VALID,
      ];
      if (this.#version === 5 || known.includes(reason)) {
        connection.write(encode(refusal(this.#version, reason), this.#version));
      }
    } else settings.report(error);
    connection.close();
  }

  ended(): void {
    this.connection.close();
  }

  #clientId({ packet: { clientId, clean } }: Connect): string {
    const { autoClientId, maxClientIdLength } = this.settings;
    const refuse = (what: string): Violation =>
      new Violation(Reason.CLIENT_IDENTIFIER_NOT_VALID, `The client id ${what}`);
    if (this.#version === 3 && clientId.length > maxClientIdLength) {
      throw refuse(`has over ${maxClientIdLength} characters (maxClientIdLength)`);
    }
    if (clientId !== '') return clientId;
    const assignable = this.#version === 5 || (this.#version === 4 && clean);
    if (!autoClientId || !assignable) throw refuse('is empty');
    return randomBytes(11).toString('hex');
  }
}
