import { checkInteger, invalidArgument, VerticleError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { ConnectProperties, MqttAck } from '../types.js';
import { Flags, MAX_PACKET_ID } from '../wire/bytes.js';
import { type Publication, sizeOf } from '../wire/content.js';
import type { MqttConnection } from './connection.js';

interface Subscriber {
  readonly clientId: string;
  readonly connected: boolean;
  readonly properties: ConnectProperties;
  readonly connection: MqttConnection;
  forward(content: Publication, flags: number, expiry: number, identifiers: string): boolean;
}

interface Pending {
  readonly publication: Publication;
  readonly dup: boolean;
  /** 0 if any will do. */
  readonly packetId: number;
  resolve(ack: MqttAck): void;
  reject(error: Error): void;
}

/** Counted for each message that waits, beside its bytes. */
const OVERHEAD = 256;

/** The messages that the application has published to one client, until their last answer. */
export class InflightMessages {
  readonly #sent = new Map<number, Omit<Pending, 'publication'> & { qos: number }>();
  /** Those that the client's receive maximum holds back. */
  readonly #waiting = new Fifo<Pending>();
  #waitingBytes = 0;
  #lastId = 0;

  constructor(
    private readonly endpoint: Subscriber,
    private readonly maxWaitingBytes: number,
  ) {}

  publish(publication: Publication, dup: boolean, packetId: number | undefined): Promise<MqttAck> {
    return new Promise((resolve, reject) => {
      if (!this.endpoint.connected) throw this.#closed();
      if (packetId !== undefined) checkInteger('packetId', packetId, 1, MAX_PACKET_ID);
      const pending = { publication, dup, packetId: packetId ?? 0, resolve, reject };
      if (publication.qos === 0 || this.#hasRoom) return void this.#send(pending);
      if (this.#waitingBytes > this.maxWaitingBytes) {
        throw new VerticleError(
          'MQTT_QUEUE_FULL',
          `Over ${this.maxWaitingBytes} bytes wait for ${this.endpoint.clientId} to acknowledge earlier messages. Await publish, or raise maxBufferedBytes.`,
        );
      }
      this.#waitingBytes += sizeOf(publication) + OVERHEAD;
      this.#waiting.push(pending);
    });
  }

  settle(name: string, ack: MqttAck): void {
    const pending = this.#sent.get(ack.packetId);
    if (!pending || (pending.qos === 1) !== (name === 'puback')) return;
    this.#sent.delete(ack.packetId);
    pending.resolve(ack);
    while (this.#waiting.length > 0 && this.#hasRoom) {
      const next = this.#waiting.shift() as Pending;
      this.#waitingBytes -= sizeOf(next.publication) + OVERHEAD;
      this.#send(next);
    }
  }

  close(): void {
    for (const { reject } of [...this.#sent.values(), ...this.#waiting.takeAll()]) {
      reject(this.#closed());
    }
    this.#sent.clear();
  }

  get #hasRoom(): boolean {
    return this.#sent.size < (this.endpoint.properties.receiveMaximum ?? MAX_PACKET_ID);
  }

  #send({ publication, ...pending }: Pending): void {
    const { endpoint } = this;
    const { qos, retain, expiry } = publication;
    const packetId = qos === 0 ? 0 : pending.packetId || this.#nextId();
    const flags = Flags.of(qos, retain, packetId) | (pending.dup ? Flags.DUP : 0);
    if (this.#sent.has(packetId)) {
      pending.reject(invalidArgument(`The packet id ${packetId} still awaits its answer.`));
    } else if (!endpoint.forward(publication, flags, expiry, '')) {
      const message = `${endpoint.clientId} takes packets of up to ${endpoint.properties.maximumPacketSize} bytes. Send less.`;
      pending.reject(new VerticleError('MQTT_PACKET_TOO_LARGE', message));
    } else if (qos > 0) this.#sent.set(packetId, { ...pending, qos });
    else
      endpoint.connection.whenWritten(() =>
        pending.resolve({ packetId, reasonCode: 0, properties: {} }),
      );
  }

  #nextId(): number {
    do this.#lastId = (this.#lastId % MAX_PACKET_ID) + 1;
    while (this.#sent.has(this.#lastId));
    return this.#lastId;
  }

  #closed(): VerticleError {
    return new VerticleError(
      'MQTT_NOT_CONNECTED',
      `${this.endpoint.clientId} is not connected, so the message may not have arrived. Publish after accept, and again when it returns.`,
    );
  }
}
