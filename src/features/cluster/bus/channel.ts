import { Flag, type Header, NEWLINE, WIRE_VERSION } from './wire.js';

/** Bytes in flight to one node, kept far below the backlog at which NATS drops a slow client. */
const WINDOW = 2 * 1024 * 1024;
const MAX_CHUNK = 256 * 1024;
const ACKNOWLEDGE_EVERY = 128 * 1024;
const HEADER_ROOM = 200;
const EMPTY = Buffer.alloc(0);

/** What becomes of a line: either it arrives, or the channel ends first. */
export interface Receipt {
  /** `unsent` if it is certain not to have arrived. */
  lost?(unsent: boolean): void;
  arrived?(): void;
}

interface Chunk {
  bytes: Buffer;
  /** Of the lines that end in it. */
  receipts: Receipt[];
}

export interface ChannelEnds {
  /** This node's id. */
  readonly node: string;
  /** The largest packet, or 0 while the link is down. */
  maxPayload(): number;
  transmit(packet: Buffer): void;
  receive(line: string): void;
}

/**
 * An ordered stream of lines to one other node and back, which loses and repeats nothing while it
 * lasts. NATS drops what is in flight when a connection breaks, so chunks are numbered and kept until
 * they are acknowledged. NATS keeps order, so a gap shows a loss and no timer has to guess at one.
 */
export class ReliableChannel {
  /** Bytes that wait to be acknowledged. */
  buffered = 0;
  #theirs = 0;
  /** Nothing is sent before each side has named the other's session, so none reaches two sessions. */
  #established = false;
  #closed = false;
  #deaf = false;
  #due = false;
  /** The flag of a packet that must go even if it is empty. */
  #flag: number | undefined;

  /** Written, but not yet cut to the size of packets. */
  readonly #lines: Chunk[] = [];
  /** The chunks after number `#acknowledged`. */
  #chunks: Chunk[] = [];
  #acknowledged = 0;
  #sent = 0;
  #everSent = 0;
  #inFlight = 0;

  #received = 0;
  #owed = 0;
  #askedToResend = false;
  #partial: Buffer[] = [];
  #partialBytes = 0;

  constructor(
    readonly session: number,
    private readonly ends: ChannelEnds,
    private readonly maxLineBytes: number,
  ) {}

  write(line: string, receipt?: Receipt): void {
    const bytes = Buffer.from(`${line}\n`);
    this.#lines.push({ bytes, receipts: receipt ? [receipt] : [] });
    this.buffered += bytes.length;
    this.#schedule();
  }

  /** Tells `receipt` once all that was written so far has arrived. */
  confirm(receipt: Required<Receipt>): void {
    const receipts = (this.#lines.at(-1) ?? this.#chunks.at(-1))?.receipts;
    if (receipts) {
      receipts.push(receipt);
      this.#signal(Flag.ACKNOWLEDGE);
    } else receipt.arrived();
  }

  /** Asks after whatever is open. A lost packet shows when the next one arrives. */
  tick(): void {
    this.#askedToResend = false;
    if (!this.#established || this.#chunks.length > 0) this.#signal(Flag.ACKNOWLEDGE);
    else if (this.#owed > 0) this.#signal(Flag.NONE);
  }

  /** From now on, what is not acknowledged has not been read. */
  stopReading(): void {
    this.#deaf = true;
  }

  /** Whether the other side has given this session up and begun another. */
  supersededBy([, , from]: Header): boolean {
    return this.#established && from > this.#theirs;
  }

  /** Returns false for a packet that is not of this session. */
  take([, , from, to, seq, ack, flag]: Header, bytes: Buffer): boolean {
    if (from < this.#theirs) return false;
    this.#theirs = from;
    if (to !== this.session) {
      this.#signal(Flag.ACKNOWLEDGE);
      return false;
    }
    if (!this.#established || flag === Flag.ACKNOWLEDGE) this.#signal(Flag.NONE);
    this.#established = true;
    this.#release(Math.min(ack, this.#everSent));
    if (flag === Flag.RESEND) {
      this.#sent = this.#acknowledged;
      this.#inFlight = 0;
      this.#schedule();
    }
    if (this.#deaf || seq <= this.#received) return true;
    if (seq === this.#received + 1 && bytes.length > 0) this.#read(bytes);
    else if (!this.#askedToResend) {
      this.#askedToResend = true;
      this.#signal(Flag.RESEND);
    }
    return true;
  }

  /** `final` if the other side has said that it reads no more. */
  close(final: boolean): void {
    if (final) this.#transmit(this.#sent, EMPTY, Flag.NONE);
    this.#closed = true;
    [...this.#chunks, ...this.#lines].forEach(({ receipts }, index) => {
      const unsent = final || this.#acknowledged + index >= this.#everSent;
      for (const receipt of receipts) receipt.lost?.(unsent);
    });
  }

  #signal(flag: number): void {
    this.#flag = Math.max(this.#flag ?? Flag.NONE, flag);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#due) return;
    this.#due = true;
    setImmediate(this.#flush);
  }

  readonly #flush = (): void => {
    this.#due = false;
    const room = this.ends.maxPayload() - HEADER_ROOM;
    if (this.#closed || room <= 0) return;
    if (this.#established) {
      this.#cut(Math.min(room, MAX_CHUNK));
      for (let chunk = this.#next(); chunk && this.#inFlight < WINDOW; chunk = this.#next()) {
        this.#inFlight += chunk.bytes.length;
        this.#everSent = Math.max(this.#everSent, ++this.#sent);
        const last = !this.#next();
        this.#transmit(this.#sent, chunk.bytes, (last && this.#flag) || Flag.NONE);
        if (last) this.#flag = undefined;
      }
    }
    if (this.#flag !== undefined) this.#transmit(this.#sent, EMPTY, this.#flag);
    this.#flag = undefined;
  };

  #next(): Chunk | undefined {
    return this.#chunks[this.#sent - this.#acknowledged];
  }

  #cut(size: number): void {
    if (this.#lines.length === 0) return;
    const parts = this.#lines.map(({ bytes }) => bytes);
    const all = parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
    const first = this.#chunks.length;
    for (let at = 0; at < all.length; at += size) {
      this.#chunks.push({ bytes: all.subarray(at, at + size), receipts: [] });
    }
    let end = 0;
    for (const { bytes, receipts } of this.#lines.splice(0)) {
      end += bytes.length;
      this.#chunks[first + Math.floor((end - 1) / size)]?.receipts.push(...receipts);
    }
  }

  #transmit(seq: number, bytes: Buffer, flag: number): void {
    const { node } = this.ends;
    const header: Header = [
      WIRE_VERSION,
      node,
      this.session,
      this.#theirs,
      seq,
      this.#received,
      flag,
    ];
    this.#owed = 0;
    this.ends.transmit(Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), bytes]));
  }

  #release(ack: number): void {
    if (ack <= this.#acknowledged) return;
    for (const { bytes, receipts } of this.#chunks.splice(0, ack - this.#acknowledged)) {
      if (++this.#acknowledged <= this.#sent) this.#inFlight -= bytes.length;
      this.buffered -= bytes.length;
      for (const receipt of receipts) receipt.arrived?.();
    }
    this.#sent = Math.max(this.#sent, ack);
    if (this.#next()) this.#schedule();
  }

  #read(bytes: Buffer): void {
    this.#received++;
    this.#askedToResend = false;
    this.#owed += bytes.length;
    if (this.#owed >= ACKNOWLEDGE_EVERY) this.#signal(Flag.NONE);
    let start = 0;
    for (
      let end = bytes.indexOf(NEWLINE);
      end >= 0 && !this.#closed;
      end = bytes.indexOf(NEWLINE, start)
    ) {
      const tail = bytes.subarray(start, end);
      const whole = this.#partialBytes > 0 ? Buffer.concat([...this.#partial, tail]) : tail;
      this.#partial = [];
      this.#partialBytes = 0;
      start = end + 1;
      this.ends.receive(whole.toString());
    }
    if (start === bytes.length) return;
    // Copied, because the client may use its buffer again.
    this.#partial.push(Buffer.from(bytes.subarray(start)));
    this.#partialBytes += bytes.length - start;
    if (this.#partialBytes > this.maxLineBytes) throw new RangeError('a line is too long');
  }
}
