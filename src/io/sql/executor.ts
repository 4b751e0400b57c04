import {
  type CompiledQuery,
  type ConnectionProvider,
  DefaultConnectionProvider,
  DefaultQueryExecutor,
  type Dialect,
  type DialectAdapter,
  type KyselyPlugin,
  type KyselyProps,
  type QueryCompiler,
  type QueryResult,
} from 'kysely';
import type { Probes } from '../../core/bus/index.js';
import { type AnyContext, instanceInfo, probesOf } from '../../core/runtime/index.js';
import type { Connector } from './connector.js';
import { ShapeCompiler } from './shapes.js';

interface ExecutorSetup {
  connector: Connector;
  closed: AbortSignal;
  compiler: QueryCompiler;
  adapter: DialectAdapter;
  pool: ConnectionProvider;
  verticle: string;
  probes: Probes;
}

/** What a `Kysely` is made of, with our executor in place of its own. */
export function kyselyProps(
  ctx: AnyContext,
  connector: Connector,
  dialect: Dialect,
  closed: AbortSignal,
): KyselyProps {
  const { name: verticle } = instanceInfo(ctx);
  const probes = probesOf(ctx);
  const driver = dialect.createDriver();
  const connections = new DefaultConnectionProvider(driver);
  const pool: ConnectionProvider = {
    provideConnection: (use) =>
      closed.aborted ? Promise.reject(closed.reason) : connections.provideConnection(use),
  };
  const compiler = new ShapeCompiler(dialect.createQueryCompiler());
  const adapter = dialect.createAdapter();
  const setup = { connector, closed, compiler, adapter, pool, verticle, probes };
  return { config: { dialect }, dialect, driver, executor: new Executor(setup, undefined, []) };
}

/** Hands a statement that needs no connection of its own straight to the connector. */
class Executor extends DefaultQueryExecutor {
  readonly #setup: ExecutorSetup;
  /** The connection of a transaction, or of `db.connection()`. */
  readonly #held: ConnectionProvider | undefined;

  constructor(
    setup: ExecutorSetup,
    held: ConnectionProvider | undefined,
    plugins: readonly KyselyPlugin[],
  ) {
    super(setup.compiler, setup.adapter, held ?? setup.pool, plugins as KyselyPlugin[]);
    this.#setup = setup;
    this.#held = held;
  }

  override executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    const { probes, verticle, connector } = this.#setup;
    const system = connector.kind === 'postgres' ? 'postgresql' : 'sqlite';
    const result = probes.query
      ? probes.query({ verticle, system, sql: query.sql }, () => this.#run<Row>(query))
      : this.#run<Row>(query);
    if (this.plugins.length === 0) return result;
    return result.then((found) => this.#throughPlugins(found, query));
  }

  /** On a held connection, other statements run between the chunks. Kysely would have them wait for ever. */
  override async *stream<Row>(
    query: CompiledQuery,
    chunkSize: number,
  ): AsyncIterableIterator<QueryResult<Row>> {
    const held = this.#held;
    if (!held) return yield* super.stream(query, chunkSize);
    const chunks = await held.provideConnection(async (connection) =>
      connection.streamQuery<Row>(query, chunkSize),
    );
    try {
      for (;;) {
        const { done, value } = await held.provideConnection(() => chunks.next());
        if (done) return;
        yield await this.#throughPlugins(value, query);
      }
    } finally {
      await held.provideConnection(async () => chunks.return?.());
    }
  }

  override withConnectionProvider(held: ConnectionProvider): Executor {
    return new Executor(this.#setup, held, this.plugins);
  }

  override withPlugins(plugins: readonly KyselyPlugin[]): Executor {
    return new Executor(this.#setup, this.#held, [...this.plugins, ...plugins]);
  }

  override withPlugin(plugin: KyselyPlugin): Executor {
    return this.withPlugins([plugin]);
  }

  override withPluginAtFront(plugin: KyselyPlugin): Executor {
    return new Executor(this.#setup, this.#held, [plugin, ...this.plugins]);
  }

  override withoutPlugins(): Executor {
    return new Executor(this.#setup, this.#held, []);
  }

  #run<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    if (this.#held) return this.#held.provideConnection((on) => on.executeQuery<Row>(query));
    const { connector, closed } = this.#setup;
    return closed.aborted ? Promise.reject(closed.reason) : connector.execute(query);
  }

  async #throughPlugins<Row>(
    found: QueryResult<Row>,
    { queryId }: CompiledQuery,
  ): Promise<QueryResult<Row>> {
    let result = found as QueryResult<Record<string, unknown>>;
    for (const plugin of this.plugins) result = await plugin.transformResult({ result, queryId });
    return result as QueryResult<Row>;
  }
}
