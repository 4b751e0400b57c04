import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { BatchDecoder, BatchEncoder, type EncodedBatch } from './batch-codec.js';
import { type Batch, FRAME_LENGTH } from './frame.js';
import type { HostId } from './peer.js';
import type { Transport } from './transport.js';

/** Fewer frames than this are quicker to clone as they are. */
const WORTH_ENCODING = 4 * FRAME_LENGTH;

/** Joins this thread to another of this process. */
export function linkPort(transport: Transport, id: HostId, port: MessagePort): void {
  const peer = transport.peer(id);
  const decoder = new BatchDecoder();
  const receive = (message: Batch | EncodedBatch): void => {
    transport.receive(
      peer,
      typeof message[0] === 'object' ? decoder.decode(message as EncodedBatch) : message,
    );
  };
  let encoder: BatchEncoder | undefined;
  let closed = false;
  port.on('message', receive).on('close', () => {
    closed = true;
    transport.lose(id);
  });
  peer.attach({
    post(batch) {
      if (batch.length < WORTH_ENCODING) return port.postMessage(batch);
      encoder ??= new BatchEncoder();
      port.postMessage(encoder.encode(batch));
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
