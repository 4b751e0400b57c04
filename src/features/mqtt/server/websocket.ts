import type { Socket } from 'node:net';
import { isOwnOrigin } from '../../../base/util/index.js';
import type { AnyContext, Server } from '../../../core/runtime/index.js';
import {
  checkUpgrade,
  HttpError,
  type Request,
  serveHttp,
  upgrade,
} from '../../../io/http/index.js';
import { protocolError } from '../reasons.js';
import { toBuffer } from '../wire/content.js';
import type { Transport } from './connection.js';
import type { MqttConnections } from './connections.js';
import type { MqttListenOptions, MqttWebSocketOptions } from './options.js';

const PROTOCOLS: readonly string[] = ['mqtt', 'mqttv3.1', 'mqttv3.1.1'];
/** One message may hold several packets, so it may be this much larger than one. */
const SPARE_BYTES = 1024 * 1024;

export function serveWebSockets(
  ctx: AnyContext,
  { websocket, port, host, path, share, backlog, tls }: MqttListenOptions,
  clients: MqttConnections,
): Promise<Server> {
  const options = typeof websocket === 'object' ? websocket : {};
  const { compression = true } = options;
  const maxPayload = clients.settings.maxPacketBytes + SPARE_BYTES;
  const listening = { port, host, path, share, backlog, tls };
  return serveHttp(ctx, { ...listening, protocol: 'ws' }, async (req, res) => {
    const protocol = checkRequest(req, options);
    const { ws, socket } = await upgrade(req, res, { maxPayload, protocol, compression });
    const transport: Transport = {
      get writableLength() {
        return ws.bufferedAmount;
      },
      write: (bytes, _, written) => ws.send(toBuffer(bytes), written),
      pause: () => ws.pause(),
      resume: () => ws.resume(),
      end: () => ws.close(1000),
      destroy: () => ws.terminate(),
    };
    const connection = clients.add(transport, socket as Socket, ws);
    ws.on('error', (err) => ctx.log.info(`Closed an MQTT connection: ${err.message}`));
    ws.on('message', (data, binary) => {
      if (binary) connection.receive(data as Buffer);
      else if (!connection.closed) connection.handler.failed(protocolError('A frame is text'));
    });
  });
}

/** Gives the subprotocol. */
function checkRequest(req: Request<unknown>, options: MqttWebSocketOptions): string {
  const { path = '/mqtt', origins = [], dangerouslyAllowAnyOrigin } = options;
  if (req.path !== path) throw new HttpError(404, `MQTT is served at ${path}.`);
  checkUpgrade(req);
  const origin = req.header('origin');
  const welcome = origin === undefined || origins.includes(origin) || isOwn(origin, req.host);
  if (!welcome && dangerouslyAllowAnyOrigin !== true) {
    throw new HttpError(403, 'Pages of this origin may not connect.', { code: 'FOREIGN_ORIGIN' });
  }
  const offered = req.header('sec-websocket-protocol')?.split(/\s*,\s*/) ?? [];
  const protocol = PROTOCOLS.find((name) => offered.includes(name));
  if (protocol) return protocol;
  throw new HttpError(400, `Ask for one of the subprotocols ${PROTOCOLS.join(', ')}.`);
}

/** Ports are not compared: this one serves no page. */
function isOwn(origin: string, host: string | undefined): boolean {
  return isOwnOrigin(origin.replace(/:\d+$/, ''), host?.replace(/:\d+$/, ''));
}
