import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { HttpError } from '../../../base/errors/index.js';
import { clientGone } from '../exchange.js';
import { fieldPairs, TOKEN } from '../fields.js';
import type { Request } from '../request.js';
import type { Response } from '../response.js';

const TOKEN_LIST = new RegExp(`^${TOKEN}(?:[ \\t]*,[ \\t]*${TOKEN})*$`);

/** Refuses what `ws` would, so that the refusal passes through the router like any other. */
export function checkUpgrade(req: Request<unknown>): void {
  const asked = req.method === 'GET' && req.header('upgrade')?.toLowerCase() === 'websocket';
  if (!asked || !req.exchange.upgradable || req.header('sec-websocket-version') !== '13') {
    throw new HttpError(426, 'This is a WebSocket endpoint, for version 13 over HTTP/1.1.', {
      headers: { upgrade: 'websocket', 'sec-websocket-version': '13' },
    });
  }
  const wanted = req.header('sec-websocket-protocol');
  const key = req.header('sec-websocket-key') ?? '';
  if (!/^[+/0-9A-Za-z]{22}==$/.test(key) || (wanted && !TOKEN_LIST.test(wanted))) {
    throw new HttpError(400, 'The WebSocket handshake has a bad key or subprotocol.');
  }
}

/** The bare handshake: the origin, pings, errors and draining are the caller's to see to. */
export async function upgrade(
  req: Request<unknown>,
  res: Response,
  options: { maxPayload: number; compression?: boolean; protocol?: string | undefined },
): Promise<{ ws: WebSocket; socket: Duplex }> {
  checkUpgrade(req);
  const { WebSocketServer } = await import('ws');
  const { maxPayload, compression = false, protocol } = options;
  const server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload,
    perMessageDeflate: compression,
  });
  const added = fieldPairs(res.switchProtocols(101).headerList).map((pair) => pair.join(': '));
  server.on('headers', (lines) => lines.push(...added));
  const headers = { ...req.headers, 'sec-websocket-protocol': protocol };
  const socket = req.exchange.takeSocket();
  let ws: WebSocket | undefined;
  const asNode = { method: 'GET', url: req.url, headers } as IncomingMessage;
  server.handleUpgrade(asNode, socket, Buffer.alloc(0), (opened) => {
    ws = opened;
  });
  if (!ws) throw clientGone();
  return { ws, socket };
}
