import { isPlainObject, own } from '../../../base/util/index.js';
import { markAsText, type Values } from '../values.js';
import { type Answer, encodePath, originOf, StatusError, StoreServer, tlsOf } from './remote.js';
import type { Store, StoreConfig, StoreContext } from './store.js';

interface Post {
  /** Below /v1/auth/. */
  path: string;
  json: Values;
  token?: string | undefined;
}

export default function vault({ ctx, options, parse }: StoreContext): Store {
  const path = options.required('path').replace(/^\/+/, '');
  const key = options.text('key');
  const origin = originOf(options, { port: () => 8200, address: process.env.VAULT_ADDR });
  const remote = new StoreServer(ctx, origin, tlsOf(options));
  const login = new VaultLogin(remote, options);
  const name = `vault ${origin}/${path}`;
  return {
    name,
    secret: true,
    async read(signal) {
      const answer = await login.get(`/v1/${encodePath(path)}`, signal);
      if (answer.status === 404 || answer.status === 204) return {};
      const { data, lease_id, lease_duration, renewable } = bodyOf(answer);
      if (!isPlainObject(data)) throw new Error('the reply holds no secret');
      const versioned = Object.keys(data).every((part) => part === 'data' || part === 'metadata');
      const values = {
        ...(versioned && isPlainObject(data.data) ? data.data : data),
        'vault-lease-id': lease_id,
        'vault-lease-duration': lease_duration,
        'vault-renewable': renewable,
      };
      if (key === undefined) return markAsText(values);
      const entry = own(values, key) ?? undefined;
      if (entry === undefined) return {};
      const text = typeof entry === 'string' ? entry : JSON.stringify(entry);
      return parse(text, { name: `${name}#${key}`, signal });
    },
    close: () => remote.close(),
  };
}

function bodyOf(answer: Answer): Values {
  const body = answer.json();
  if (answer.status !== 200) throw new StatusError(answer.status, body?.errors?.join?.('; '));
  return isPlainObject(body) ? body : {};
}

/** Logs in, renews the token as it nears its end, and logs in again when that fails. */
class VaultLogin {
  readonly #login: Post | undefined;
  readonly #renewWindow: number;
  readonly #increment: number;
  #token: string | undefined;
  #renewable = false;
  #expires = Infinity;

  constructor(
    private readonly remote: StoreServer,
    options: StoreConfig,
  ) {
    this.#login = loginOf(options);
    this.#token = options.text('token');
    if (!this.#login) this.#token ??= process.env.VAULT_TOKEN || options.required('token');
    this.#renewWindow = options.number('renew-window') ?? 60_000;
    this.#increment = options.number('lease-duration') ?? 3600;
  }

  async get(path: string, signal: AbortSignal): Promise<Answer> {
    const ask = (): Promise<Answer> =>
      this.remote.call('GET', path, { signal, headers: { 'x-vault-token': this.#token } });
    if (Date.now() >= this.#expires - this.#renewWindow) await this.#renew(signal);
    if (this.#token !== undefined) {
      const answer = await ask();
      // Vault says 403 for a token that has expired or been revoked.
      if (answer.status !== 403 || !this.#login) return answer;
    }
    await this.#authenticate(this.#login as Post, signal);
    return ask();
  }

  async #renew(signal: AbortSignal): Promise<void> {
    const token = this.#token;
    try {
      const json = { increment: this.#increment };
      if (this.#renewable)
        return await this.#authenticate({ path: 'token/renew-self', json, token }, signal);
    } catch (error) {
      if (!(error instanceof StatusError)) throw error;
    }
    this.#token = undefined;
    this.#renewable = false;
  }

  async #authenticate({ path, json, token }: Post, signal: AbortSignal): Promise<void> {
    const asked = Date.now();
    const headers = { 'x-vault-token': token };
    const answer = await this.remote.call('POST', `/v1/auth/${path}`, { signal, json, headers });
    const { client_token, lease_duration, renewable } = Object(bodyOf(answer).auth);
    if (typeof client_token !== 'string') throw new Error('the login gave no token');
    this.#token = client_token;
    this.#renewable = renewable === true;
    this.#expires = lease_duration > 0 ? asked + lease_duration * 1000 : Infinity;
  }
}

function loginOf(options: StoreConfig): Post | undefined {
  const backend = options.text('auth-backend')?.toLowerCase();
  if (backend === undefined) return undefined;
  if (backend === 'cert') return { path: 'cert/login', json: {} };
  if (backend === 'approle') {
    const role = options.within('approle');
    const json = { role_id: role.required('role-id'), secret_id: role.text('secret-id') };
    return { path: 'approle/login', json };
  }
  if (backend === 'userpass') {
    const user = options.within('user-credentials');
    const path = `userpass/login/${encodeURIComponent(user.required('username'))}`;
    return { path, json: { password: user.required('password') } };
  }
  if (backend !== 'token') throw options.wrong('auth-backend', 'token, approle, userpass or cert');
  const request = options.within('token-request');
  const role = request.text('role');
  const fields = Object.entries(request.all)
    .filter(([field]) => field !== 'token' && field !== 'role')
    .map(([field, value]) => [field.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase(), value]);
  return {
    path: role ? `token/create/${encodeURIComponent(role)}` : 'token/create',
    json: Object.fromEntries(fields),
    token: request.required('token'),
  };
}
