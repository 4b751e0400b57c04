import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Exchange } from './exchange.js';
import { type Batch, FRAME_LENGTH, type HostId } from './peer.js';
import { type Tape, TapeReader, TapeWriter } from './tape.js';

/** Fewer frames than this are quicker to clone as they are. */
const WORTH_A_TAPE = 4 * FRAME_LENGTH;

/** Joins an exchange to another thread of this process. */
export function linkPort(exchange: Exchange, id: HostId, port: MessagePort): void {
  const peer = exchange.peer(id);
  const receive = (message: Batch | Tape): void => {
    const taped = typeof message[0] === 'object';
    exchange.receive(peer, taped ? new TapeReader(message as Tape).read() : message);
  };
  let writer: TapeWriter | undefined;
  let closed = false;
  port.on('message', receive).on('close', () => {
    closed = true;
    exchange.lose(id);
  });
  peer.attach({
    post(batch) {
      if (batch.length < WORTH_A_TAPE) return port.postMessage(batch);
      writer ??= new TapeWriter();
      port.postMessage(writer.write(batch));
    },
    close() {
      // Node 20 crashes when a port is read after its close event.
      if (closed) return;
      for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) {
        receive(next.message);
      }
      port.close();
    },
  });
}
