import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';

// Spans are batched. What an exporter would cost to encode and send them is left out.
const discard = { export: (_spans, done) => done({ code: 0 }), shutdown: async () => {} };

export const providerWith = (sampler) =>
  new BasicTracerProvider({ sampler, spanProcessors: [new BatchSpanProcessor(discard)] });

export default () => providerWith();
