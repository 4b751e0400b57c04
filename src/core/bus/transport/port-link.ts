import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Tape } from '../tape/format.js';
import { TapeReader } from '../tape/reader.js';
import { TapeWriter } from './batch-codec.js';
import { type Batch, FRAME_LENGTH } from './frame.js';
import type { HostId } from './peer.js';
import type { Links } from './transport.js';

/** Fewer frames than this are quicker to clone as they are. */
const WORTH_A_TAPE = 4 * FRAME_LENGTH;

/** Joins this thread to another of this process. */
export function linkPort(links: Links, id: HostId, port: MessagePort): void {
  const peer = links.peer(id);
  const reader = new TapeReader();
  const receive = (message: Batch | Tape): void => {
    links.receive(peer, typeof message[0] === 'object' ? reader.read(message as Tape) : message);
  };
  let writer: TapeWriter | undefined;
  let closed = false;
  port.on('message', receive).on('close', () => {
    closed = true;
    links.lose(id);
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
