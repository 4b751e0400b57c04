// Runs on every thread once traces are on.
import { context, ProxyTracerProvider, type TracerProvider, trace } from '@opentelemetry/api';
import { VerticleError } from '../../../base/errors/index.js';
import type { Instrument, ThreadAccess } from '../../../core/runtime/index.js';
import type { TracingSetup } from './api.js';
import { AmbientContexts } from './contexts.js';
import { addSpans, type Scopes } from './spans.js';

type Provider = TracerProvider & { shutdown?(): Promise<void> };

export default async function (
  thread: ThreadAccess,
  { specifier, from, ratio }: { specifier: string; from: string; ratio: number },
): Promise<Instrument> {
  const contexts = new AmbientContexts(thread.ambient);
  // Before the user's file, whose SDK may try to register a manager too.
  const managing = context.setGlobalContextManager(contexts);
  const provider = await providerOf(thread, specifier, from).catch((error) => {
    if (managing) context.disable();
    throw error;
  });
  const providing = trace.setGlobalTracerProvider(provider);
  // A manager that was preloaded knows of the user's own spans, and must be told of ours.
  const beside: Scopes = {
    active: () => (trace.getSpan(context.active()) ? context.active() : contexts.active()),
    with: (inner, work) => contexts.with(inner, () => context.with(inner, work)),
  };
  addSpans(thread, provider.getTracer('verticle'), contexts, managing ? contexts : beside, ratio);

  return {
    async stop() {
      if (managing) context.disable();
      if (providing) trace.disable();
      await provider
        .shutdown?.()
        .catch((err) => thread.log.warn({ err }, 'The last spans were lost'));
    },
  };
}

async function providerOf(
  thread: ThreadAccess,
  specifier: string,
  from: string,
): Promise<Provider> {
  const { default: setup } = (await thread.load(specifier, from)) as { default?: TracingSetup };
  const provider =
    typeof setup === 'function' && (await setup({ node: thread.node, thread: thread.name }));
  if (provider && typeof provider.getTracer === 'function') {
    return provider instanceof ProxyTracerProvider ? provider.getDelegate() : provider;
  }
  throw new VerticleError(
    'NO_TRACER_PROVIDER',
    `${specifier} gave no tracer provider. Write: export default () => new BasicTracerProvider({ … })`,
  );
}
