import { messageOf } from '../../../base/errors/index.js';
import { warningLimiter } from '../../../base/util/index.js';
import { isRecord } from '../../../base/values/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { createHttpClient, type HttpClient } from '../../../io/http/index.js';
import { jsonRecord } from '../claims.js';
import { OAuthError, providerUnavailable } from '../errors.js';
import { reachable, type Settings } from './settings.js';

export interface Call {
  method?: string;
  headers?: Record<string, string>;
  form?: URLSearchParams | undefined;
}

export type Fields = Record<string, unknown>;

const MAX_REPLY_BYTES = 1024 * 1024;
const PUBLIC_FIELDS =
  /^(grant_type|client_id|scope|audience|permission|redirect_uri|.*_(hint|mode))$/;
/** Refusals that are the user's doing. Any other is a fault of our settings, so 502. */
const USER_FAULTS = new Map([
  ['invalid_grant', 401],
  ['invalid_token', 401],
  ['bad_verification_code', 401],
  ['bad_refresh_token', 401],
  ['access_denied', 403],
]);

/** Every request to a provider goes through here, and no token or secret comes out in an error. */
export class ProviderTransport {
  #http: Promise<HttpClient> | undefined;
  readonly #mayWarn = warningLimiter();

  constructor(
    private readonly ctx: AnyContext,
    private readonly settings: Settings,
  ) {}

  /** The fields of a good reply. Rejects with an `OAuthError`, or with status 503. */
  async call(publicUrl: string, call: Call = {}): Promise<Fields> {
    const url = new URL(reachable(publicUrl, this.settings));
    const where = url.origin + url.pathname;
    const { status, type, text } = await this.#send(url, call).catch((error) => {
      throw this.unavailable(`${where} gave no answer: ${messageOf(error.cause ?? error)}`);
    });
    const fields = parse(text, type);
    if (status < 300 && fields && !fields.error) return fields;
    if (status < 300 && !fields) throw this.unavailable(`${where} did not answer with JSON`);
    if ((status >= 300 && ![400, 401, 403].includes(status)) || status >= 500) {
      throw this.unavailable(`${where} answered with status ${status}`);
    }
    throw refusal(status, fields ?? {}, this.#secretsOf(url, call));
  }

  /** Makes the 503, and says why in the log, though not for each of a flood of requests. */
  unavailable(detail: string): Error {
    if (this.#mayWarn()) this.ctx.log.warn(`The identity provider is unavailable: ${detail}`);
    return providerUnavailable(detail);
  }

  async #send(url: URL, { method, headers, form }: Call) {
    const { tls, timeout } = this.settings;
    this.#http ??= createHttpClient(this.ctx, {
      tls,
      timeout,
      maxRedirects: 0,
      maxReplyBytes: MAX_REPLY_BYTES,
    });
    const reply = await (await this.#http).request(method ?? (form ? 'POST' : 'GET'), url, {
      headers: { ...headers, accept: 'application/json', 'user-agent': 'verticle' },
      form,
    });
    return {
      status: reply.status,
      type: reply.header('content-type') ?? '',
      text: await reply.text(),
    };
  }

  #secretsOf(url: URL, { headers = {}, form }: Call): string[] {
    return [
      ...[...url.searchParams, ...(form ?? [])].map(([n, value]) =>
        PUBLIC_FIELDS.test(n) ? '' : value,
      ),
      ...Object.entries(headers).map(([n, value]) =>
        /auth|token/.test(n) ? value.replace(/^\w+ /, '') : '',
      ),
      this.settings.clientSecret ?? '',
    ].filter(Boolean);
  }
}

function parse(text: string, type: string): Fields | undefined {
  if (text.trim() === '') return {};
  const isForm =
    /^(application\/x-www-form-urlencoded|text\/(plain|html))/i.test(type) && /^\w+=/.test(text);
  return isForm ? Object.fromEntries(new URLSearchParams(text.trim())) : jsonRecord(text);
}

function refusal(status: number, fields: Fields, secrets: string[]): OAuthError {
  const { error, error_description = isRecord(error) ? error.message : fields.error_message } =
    fields;
  // A provider may quote what it was sent.
  const harmless = (text: unknown): text is string =>
    typeof text === 'string' &&
    !secrets.some((secret) => secret.length > 3 && text.includes(secret));
  const fallback =
    status === 401 ? 'invalid_token' : status === 403 ? 'access_denied' : 'invalid_request';
  const told = harmless(error) || USER_FAULTS.has(error as string);
  const reason = told ? String(error).slice(0, 100) : fallback;
  const description = harmless(error_description) ? error_description.slice(0, 200) : undefined;
  return new OAuthError(USER_FAULTS.get(reason) ?? 502, reason, description);
}
