import type { Transform } from 'node:stream';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { Exchange, ResponseSink } from './exchange.js';
import { fieldOf, ratedItems } from './fields.js';
import { hasNoBody, type ResponseHead } from './status.js';

export type Encoding = 'br' | 'gzip' | 'deflate';

export interface CompressionOptions {
  /** Those on offer, the preferred first. Default: br, gzip, deflate. */
  encodings?: readonly Encoding[];
  /** A smaller body goes as it is. Default 1024. */
  minBytes?: number;
}

const checkOptions = optionsCheck<CompressionOptions>('compression', {
  encodings: true,
  minBytes: true,
});

const ENCODINGS: readonly Encoding[] = ['br', 'gzip', 'deflate'];
const COMPRESSIBLE =
  /^(?:text\/|font\/[ot]tf|[^;]*[/+-](?:json|xml|javascript|wasm|yaml|ndjson)\b)/i;
/** Up to here, a trip to the thread pool costs more than the work. */
const INLINE_BYTES = 16 * 1024;
/** As small as gzip's default or smaller, and as fast. Brotli's own default is meant for files. */
const BROTLI_QUALITY = 4;
const NOTHING = new Uint8Array(0);

export function checkCompression(
  options: CompressionOptions,
  ctx: Pick<AnyContext, 'log'>,
): Required<CompressionOptions> {
  checkOptions(options, ctx);
  const { encodings = ENCODINGS, minBytes = 1024 } = options;
  const unknown = encodings.find((name) => !ENCODINGS.includes(name));
  if (unknown) throw invalidArgument(`The encodings are br, gzip and deflate, not ${unknown}.`);
  return { encodings, minBytes: checkInteger('minBytes', minBytes, 0) };
}

/** The encoding that `Accept-Encoding` rates highest. Among equals, the first on offer wins. */
export function negotiateEncoding<Name extends string>(
  accepted: string | undefined,
  offered: readonly Name[],
): Name | undefined {
  const weights = new Map(
    ratedItems(accepted, 0).map(({ name, quality }) => [
      name === 'x-gzip' ? 'gzip' : name,
      quality,
    ]),
  );
  const weightOf = (name: string): number => weights.get(name) ?? weights.get('*') ?? 0;
  const best = offered.toSorted((a, b) => weightOf(b) - weightOf(a))[0];
  if (best === undefined || weightOf(best) === 0) return undefined;
  return weightOf(best) < (weights.get('identity') ?? 0) ? undefined : best;
}

/** Stands between a response and its engine, and compresses what is worth it. */
export class Compressor implements ResponseSink {
  #coder: Transform | undefined;
  readonly #waiting = new Set<() => void>();

  constructor(
    private readonly exchange: Exchange,
    private readonly options: Required<CompressionOptions>,
  ) {}

  send(given: ResponseHead, body: string | Uint8Array, type: string | undefined): void {
    const { exchange } = this;
    const length = Buffer.byteLength(body);
    const { head, encoding } = this.#choose(given, length, type);
    if (!encoding) exchange.send(head, body, type);
    else if (length <= INLINE_BYTES) exchange.send(head, coderOf(encoding).inline(body), type);
    else {
      coderOf(encoding).pooled(body, (error, packed) =>
        error ? this.#fail(error) : exchange.send(head, packed, type),
      );
    }
  }

  begin(given: ResponseHead, length: number | undefined): void {
    const { exchange } = this;
    const { head, encoding } = this.#choose(given, length ?? Infinity, undefined);
    exchange.begin(head, encoding ? undefined : length);
    if (!encoding || exchange.method === 'HEAD') return;
    const coder = coderOf(encoding).stream();
    this.#coder = coder;
    coder.on('error', (error) => this.#fail(error));
    coder.on('data', (packed) => exchange.write(packed, () => undefined));
    exchange.onDone(() => {
      coder.destroy();
      for (const through of this.#waiting) through();
    });
  }

  write(chunk: Uint8Array, done: (error?: Error) => void): void {
    const coder = this.#coder;
    if (!coder || coder.destroyed || chunk.length === 0) this.exchange.write(chunk, done);
    else {
      // The piece is through once its packed form is, and the engine has room again.
      const through = (): void => {
        if (this.#waiting.delete(through)) this.exchange.write(NOTHING, done);
      };
      this.#waiting.add(through);
      coder.write(chunk, through);
    }
  }

  end(trailers: readonly string[] | undefined): void {
    if (this.#coder) this.#coder.on('end', () => this.exchange.end(trailers)).end();
    else this.exchange.end(trailers);
  }

  #fail(error: Error): void {
    this.exchange.server.report(error);
    this.exchange.abort();
  }

  #choose(
    head: ResponseHead,
    length: number,
    type: string | undefined,
  ): { head: ResponseHead; encoding?: Encoding | undefined } {
    const { statusCode, statusMessage, headerList: list = [] } = head;
    const fit =
      length >= this.options.minBytes &&
      !hasNoBody(statusCode) &&
      statusCode !== 206 &&
      COMPRESSIBLE.test(type ?? fieldOf(list, 'content-type') ?? '') &&
      !fieldOf(list, 'content-encoding') &&
      !fieldOf(list, 'cache-control')?.includes('no-transform');
    if (!fit) return { head };
    const accepted = this.exchange.headerValues('accept-encoding')?.join();
    const encoding = negotiateEncoding(accepted, this.options.encodings);
    // The bytes are now others than a strong ETag vouches for.
    const headerList = list.map((item, at) =>
      encoding && at % 2 === 1 && list[at - 1] === 'etag' ? item.replace(/^"/, 'W/"') : item,
    );
    if (!/accept-encoding|\*/i.test(fieldOf(list, 'vary') ?? '')) {
      headerList.push('vary', 'accept-encoding');
    }
    if (encoding) headerList.push('content-encoding', encoding);
    return { head: { statusCode, statusMessage, headerList }, encoding };
  }
}

interface Coder {
  inline(body: string | Uint8Array): Buffer;
  pooled(body: string | Uint8Array, done: (error: Error | null, packed: Buffer) => void): void;
  /** It flushes after each piece, so that no event waits for the next. */
  stream(): Transform;
}

function coderOf(encoding: Encoding): Coder {
  const zlib = process.getBuiltinModule('node:zlib');
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN, BROTLI_OPERATION_FLUSH } = zlib.constants;
  if (encoding === 'br') {
    const params = { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY, [BROTLI_PARAM_LGWIN]: 18 };
    return {
      inline: (body) => zlib.brotliCompressSync(body, { params }),
      pooled: (body, done) => zlib.brotliCompress(body, { params }, done),
      stream: () => zlib.createBrotliCompress({ params, flush: BROTLI_OPERATION_FLUSH }),
    };
  }
  const create = encoding === 'gzip' ? zlib.createGzip : zlib.createDeflate;
  return {
    inline: zlib[`${encoding}Sync`],
    pooled: zlib[encoding],
    stream: () => create({ flush: zlib.constants.Z_SYNC_FLUSH }),
  };
}
