import { ParentBasedSampler, TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace-base';
import { providerWith } from './observed-tracer.js';

export default () =>
  providerWith(new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(0.01) }));
