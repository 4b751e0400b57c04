import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';

// Every span is sampled and batched. What an exporter would cost to encode and send them is left out.
const discard = { export: (_spans, done) => done({ code: 0 }), shutdown: async () => {} };

export default () => new BasicTracerProvider({ spanProcessors: [new BatchSpanProcessor(discard)] });
