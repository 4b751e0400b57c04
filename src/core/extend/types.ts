import type { Context } from '../runtime/index.js';

export interface CallOptions {
  /** Milliseconds to wait for the result; 0 waits without end. Default: the lease's `timeout`. */
  timeout?: number | undefined;
  /** Ends the wait. The other end may still do the work. */
  signal?: AbortSignal | undefined;
}

type NameOf<Methods> = {
  [Name in keyof Methods]-?: Methods[Name] extends (...args: never) => unknown ? Name : never;
}[keyof Methods] &
  string;
type ArgsOf<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type ResultOf<Method> = Method extends (...args: never) => infer Result ? Awaited<Result> : never;

/** The other end of a lease. Calls and sends start there in the order in which they were made. */
export interface Remote<Methods> {
  /** Resolves to a copy of what the method returns, or rejects with a copy of what it throws. */
  call<Name extends NameOf<Methods>>(
    method: Name,
    args: ArgsOf<Methods[Name]>,
    options?: CallOptions,
  ): Promise<ResultOf<Methods[Name]>>;
  /** A call with no result. Resolves once it is queued, so a sender that awaits it keeps the other end's pace. */
  send<Name extends NameOf<Methods>>(method: Name, args: ArgsOf<Methods[Name]>): Promise<void>;
}

/** One lease, as its service sees it. `Methods` are those that the client offers. */
export interface ServiceClient<Methods = unknown> extends Remote<Methods> {
  /** Aborts when the lease begins to end, for whatever reason. */
  readonly signal: AbortSignal;
  /** Frees what the client held. Hooks run last added first; one that is added too late runs at once. */
  onClose(hook: () => unknown): void;
}

/** Runs for each lease, and gives the methods that this client may call. A throw refuses it. */
export type AcceptClient<Methods = object, ClientMethods = unknown, Hello = undefined> = (
  client: ServiceClient<ClientMethods>,
  hello: Hello,
) => Methods | Promise<Methods>;

type AnyAccept = (client: never, hello: never) => object;

/** The default export of a service's file: a verticle that returns an `AcceptClient`. */
export type Service = (ctx: never) => AnyAccept | Promise<AnyAccept>;

type AcceptOf<S extends Service> = ResultOf<S>;
type ConfigOf<S> = S extends (ctx: Context<infer C>) => unknown ? C : unknown;
type HelloOf<S extends Service> =
  AcceptOf<S> extends (client: never, hello: infer Hello) => unknown ? Hello : never;
type ClientMethodsOf<S extends Service> =
  ArgsOf<AcceptOf<S>> extends [ServiceClient<infer Methods>, ...unknown[]] ? Methods : unknown;

/** A client's hold on the service `S`. It closes with its verticle. */
export interface Lease<S extends Service> extends Remote<ResultOf<AcceptOf<S>>> {
  /** Resolves once earlier calls have ended, and the service has freed what this lease held. */
  close(): Promise<void>;
}

/** `config`, `thread` and `stopWhenUnused` count only for the lease that starts the service. */
export interface LeaseOptions<S extends Service> {
  /** One service runs for each file and name. It shows in logs. Default: the file's name. */
  name?: string | undefined;
  /** The service's `ctx.config`. */
  config?: ConfigOf<S> | undefined;
  /** On its `own` thread it may block, and a crash restarts it. `main` suits light work. Default `own`. */
  thread?: 'own' | 'main' | undefined;
  /** Whether it stops with its last lease. Default: it runs until the runtime closes. */
  stopWhenUnused?: boolean | undefined;
  /** With `false`, only `close` or the end of its thread ends the lease. Default `true`. */
  closeWithVerticle?: boolean | undefined;
  /** What to tell the service first. It is asked again after each restart of the service. */
  hello?: (() => HelloOf<S>) | undefined;
  /** What the service may call. That can begin before `leaseService` has resolved. */
  methods?: ClientMethodsOf<S> | undefined;
  /** The default for calls both ways, in milliseconds. Default: the bus's. */
  timeout?: number | undefined;
  /** Calls that may run at once at each end. Default 1000. */
  concurrency?: number | undefined;
  /** The most that one `send` may carry, both ways. Default: `bus.maxBodyBytes`. */
  maxSendBytes?: number | undefined;
  /** The service has died, with all that it knew. New calls wait for its restart. */
  onLost?: (() => unknown) | undefined;
  /** The service has restarted, and has accepted this client again. */
  onRestored?: (() => unknown) | undefined;
}
