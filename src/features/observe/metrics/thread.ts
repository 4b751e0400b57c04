// Runs on every thread once metrics are on. The main thread's copy also keeps the node's totals.
import type { Instrument, ThreadAccess } from '../../../core/runtime/index.js';
import { watchBus } from './bus.js';
import { Collector, type Question, type Report } from './collector.js';
import { watchLoop } from './event-loop.js';
import { ExposedSamples } from './exposed.js';
import { watchHttp } from './http.js';
import type { Series } from './series.js';
import { watchSql } from './sql.js';

export default function (thread: ThreadAccess): Instrument {
  const loop = watchLoop(thread);
  const sources = [watchHttp(thread), watchBus(thread), watchSql(thread), loop];
  const exposed = new ExposedSamples(thread.log);
  const collector = thread.name === 'main' ? new Collector(thread) : undefined;

  const rises = (): Series[] => [
    ...sources.flatMap(({ meters }) => meters.flatMap((meter) => meter.take())),
    ...exposed.take(),
  ];
  const read = (): Promise<Series[][]> => Promise.all(thread.readers().map((r) => exposed.read(r)));
  const report = async (): Promise<Report> => {
    const gauges = [...(await read()), ...sources.map((source) => source.gauges())].flat();
    return { rises: rises(), gauges, vitals: loop.vitals() };
  };
  const handOver = (): Promise<unknown> => {
    void read();
    return thread.ask('main', { type: 'last', rises: rises() } satisfies Question);
  };
  // A thread that dies of an error still gets here. One that runs out of memory does not.
  if (!collector) process.on('exit', handOver);

  return {
    answer(question: Question) {
      if (question.type === 'report') return report();
      return question.type === 'last' ? collector?.add(question.rises) : collector?.collect();
    },
    withdrawn: (reader) => void exposed.read(reader),
    stop() {
      loop.stop();
      return collector ? undefined : handOver();
    },
  };
}
