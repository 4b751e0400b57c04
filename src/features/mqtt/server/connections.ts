import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { isThenable } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { MqttConnection, type Transport } from './connection.js';
import type { MqttEndpoint } from './endpoint.js';
import { Handshake } from './handshake.js';
import { type MqttServerOptions, type Settings, settingsOf } from './options.js';

/** The connections of one server on one instance. */
export class MqttConnections {
  readonly settings: Settings;
  readonly #all = new Map<MqttConnection, MqttEndpoint | undefined>();
  #onEmpty: (() => void) | undefined;

  constructor(
    ctx: AnyContext,
    options: MqttServerOptions,
    private readonly handler: (endpoint: MqttEndpoint) => unknown,
  ) {
    this.settings = settingsOf(ctx, options);
  }

  /** `source` emits `close` after the last of its bytes. */
  add(transport: Transport, socket: Socket, source: EventEmitter): MqttConnection {
    const connection = new MqttConnection(transport, socket, this.settings);
    connection.handler = new Handshake(connection, this.settings, this.#onConnect);
    this.#all.set(connection, undefined);
    source.on('close', () => {
      connection.receiveEnd();
      this.#all.delete(connection);
      if (this.#all.size === 0) this.#onEmpty?.();
    });
    return connection;
  }

  addSocket(socket: Socket): void {
    const connection = this.add(socket, socket, socket);
    socket.on('data', (chunk: Buffer) => connection.receive(chunk));
    socket.on('end', () => connection.receiveEnd());
    socket.on('error', this.#socketFailed);
  }

  /** Closes each client, and resolves once they are gone. */
  dismiss(wantedBack: boolean): Promise<void> {
    for (const [connection, endpoint] of this.#all) {
      endpoint?.dismiss(wantedBack);
      connection.close();
    }
    return new Promise((resolve) => {
      this.#onEmpty = resolve;
      if (this.#all.size === 0) resolve();
    });
  }

  destroy(): void {
    for (const [connection, endpoint] of this.#all) {
      connection.transport.destroy();
      endpoint?.dismiss(false);
      connection.close();
    }
  }

  readonly #socketFailed = (err: Error): void => {
    this.settings.log.debug({ err }, 'An MQTT connection failed');
  };

  readonly #onConnect = (endpoint: MqttEndpoint): void => {
    this.#all.set(endpoint.connection, endpoint);
    const result = this.handler(endpoint);
    if (isThenable(result)) result.then(undefined, (error) => endpoint.crashed(error));
  };
}
