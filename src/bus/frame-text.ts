import { type Batch, FRAME_LENGTH, Kind } from './peer.js';
import { fromText, toText } from './text.js';
import { isRecord, type Packed, pack, unpack } from './values.js';

const ADDRESS = 3;
const BODY = 4;
const ENVELOPE = 5;
const WEIGHT = 6;

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

/**
 * A batch for another node, as docs/cluster-wire.md has it. Each thread writes and reads its own, so
 * the main thread, which all traffic passes, only moves text. It uses the batch up.
 */
export function writeFrames(batch: Batch): string {
  for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
    const body = batch[at + BODY];
    const envelope = batch[at + ENVELOPE];
    if (Array.isArray(body)) batch[at + BODY] = toText(body as Packed);
    batch[at + ENVELOPE] = envelope ? toText(pack(envelope)) : '';
  }
  return JSON.stringify(batch);
}

export function readFrames(text: string): Batch {
  const batch: Batch = JSON.parse(text);
  for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
    const body = batch[at + BODY];
    const envelope = batch[at + ENVELOPE];
    const sound =
      isCount(batch[at]) &&
      isCount(batch[at + 1]) &&
      isCount(batch[at + 2]) &&
      isCount(batch[at + WEIGHT]) &&
      typeof batch[at + ADDRESS] === 'string' &&
      (typeof body === 'string' || isRecord(body));
    if (!sound) throw new SyntaxError('A frame is malformed');
    if (typeof body === 'string') batch[at + BODY] = fromText(body);
    batch[at + ENVELOPE] = envelope ? unpack(fromText(envelope as string)) : undefined;
  }
  return batch;
}

/** The sends of a batch that never arrived, as its receiver would have given them back. */
export function asReturned(batch: Batch): Batch {
  const returned: Batch = [];
  for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
    if (batch[at] !== Kind.SEND) continue;
    returned.push(Kind.RETURNED, 0, ...batch.slice(at + 2, at + FRAME_LENGTH));
  }
  return returned;
}
