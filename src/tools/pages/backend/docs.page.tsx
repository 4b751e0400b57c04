import { render, type VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Badge, Field, type Tone } from '../kit/components.js';
import { Frame, Heading, type Reply, useBackend } from './frame.js';
import {
  api,
  hintsOf,
  type Operation,
  type Parameter,
  type Property,
  propertiesOf,
  resolve,
  resolveParameter,
  root,
  type Schema,
  sampleOf,
} from './openapi.js';

const METHOD_TONES: Record<string, Tone> = { GET: 'accent', POST: 'good', DELETE: 'bad' };
const FAILURE = {
  status: 400,
  code: 'INVALID_REQUEST',
  message: 'name: Required',
  fields: { name: 'Required' },
};

type Route = Operation & { method: string; path: string };

function typeText(given: Schema): string {
  const { items, enum: values, title, format, type, nullable } = resolve(given);
  const plain = title ?? (format === 'int64' ? type : (format ?? type));
  const choice = values?.map((value) => JSON.stringify(value)).join(' | ');
  return `${items ? `list of ${typeText(items)}` : (choice ?? plain)}${nullable ? ' or null' : ''}`;
}

function Properties({ title, list }: { title?: string; list: Property[] }): VNode | false {
  const rows = list.map(({ name, schema, required }) => (
    <div class="property">
      <div class="row">
        <code>{name}</code>
        <span class="note grow">{typeText(schema)}</span>
        {!required && <Badge>optional</Badge>}
      </div>
      <p class="note">{hintsOf(resolve(schema))}</p>
      <Properties list={propertiesOf(schema)} />
    </div>
  ));
  return (
    rows.length > 0 && (
      <div>
        {title && <h3 class="caps quiet">{title}</h3>}
        {rows}
      </div>
    )
  );
}

function urlOf(path: string, parameters: Parameter[], form: FormData): string {
  const query = new URLSearchParams();
  for (const { name, in: place, schema } of parameters) {
    const value = `${form.get(`${place} ${name}`)}`;
    if (place === 'path') path = path.replace(`{${name}}`, encodeURIComponent(value));
    else if (value)
      for (const it of schema.items ? value.split(',') : [value]) query.append(name, it);
  }
  return query.size > 0 ? `${path}?${query}` : path;
}

function RouteDetails({ method, path, requestBody, responses, ...route }: Route): VNode {
  const call = useBackend();
  const [tried, setTried] = useState<(Reply & { url: string; took: number }) | undefined>(
    undefined,
  );
  const parameters = route.parameters?.map(resolveParameter) ?? [];
  const described = parameters.map((it) => ({
    ...it,
    schema: { ...it.schema, description: it.description },
  }));
  const [status, success] = Object.entries(responses)[0] ?? [];
  const body = requestBody?.content['application/json'].schema;
  const sample = body && JSON.stringify(sampleOf(body), null, 2);

  const send = async (form: HTMLFormElement | null): Promise<void> => {
    if (!form?.reportValidity()) return;
    const values = new FormData(form);
    const [url, start] = [urlOf(path, parameters, values), performance.now()];
    const reply = await call(method, url, values.get('body')?.toString());
    setTried({ ...reply, url, took: Math.round(performance.now() - start) });
  };
  // Enter in a field presses a submit button, so a write has none.
  const type = method === 'GET' ? 'submit' : 'button';
  return (
    <div class="columns halves">
      <div class="stack">
        <Properties title="Parameters" list={described} />
        {body && <Properties title={`Body: ${typeText(body)}`} list={propertiesOf(body)} />}
        <Properties
          title={`Reply: ${status}`}
          list={propertiesOf(success?.content['application/json'].schema ?? {})}
        />
      </div>
      <form class="stack" onSubmit={(event) => event.preventDefault()}>
        <h3 class="caps quiet">Try it</h3>
        {parameters.map(({ name, in: place, schema }) => (
          <Field label={name}>
            <input
              name={`${place} ${name}`}
              required={place === 'path'}
              placeholder={schema.items ? 'Values with commas between' : typeText(schema)}
            />
          </Field>
        ))}
        {sample && (
          <Field label="Body">
            <textarea
              name="body"
              rows={Math.min(14, sample.split('\n').length + 1)}
              spellcheck={false}
              defaultValue={sample}
            />
          </Field>
        )}
        <button type={type} class="filled" onClick={(event) => send(event.currentTarget.form)}>
          Send
        </button>
        <output>
          {tried && (
            <div class="field">
              <div class="row">
                <Badge tone={tried.body.error ? 'bad' : 'good'}>{tried.status || 'Failed'}</Badge>
                <code class="grow">{tried.url}</code>
                <span class="note">{tried.took} ms</span>
              </div>
              <pre>{JSON.stringify(tried.body, null, 2)}</pre>
            </div>
          )}
        </output>
      </form>
    </div>
  );
}

function RouteRow(route: Route): VNode {
  // Drawn when first opened, so that a large API loads at once.
  const [opened, setOpened] = useState(false);
  const needs = route.security?.map(({ bearer }) => bearer.join(' and ')).join(', or ');
  return (
    <details class="route" onToggle={() => setOpened(true)}>
      <summary class="row wrap">
        <Badge tone={METHOD_TONES[route.method] ?? 'warn'}>{route.method}</Badge>
        <code>{route.path}</code>
        <span class="quiet grow">{route.summary}</span>
        {needs && <Badge>needs {needs}</Badge>}
      </summary>
      {opened && <RouteDetails {...route} />}
    </details>
  );
}

function DocsPage(): VNode {
  const routes = Object.entries(api.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, it]) => ({ ...it, path, method: method.toUpperCase() })),
  );
  const links = api.tags.map(({ name }) => <a href={`#tag-${name}`}>{name}</a>);
  return (
    <Frame kind="API" links={[links, <a href="#failures">Failures</a>]}>
      <Heading title={api.info.title} about={api.info.description}>
        <a href={`${root}openapi.json`}>openapi.json</a>
      </Heading>
      {api.tags.map(({ name, description }) => (
        <section id={`tag-${name}`} class="stack">
          <h2>{name}</h2>
          {description && <p class="quiet">{description}</p>}
          <div class="card">
            {routes.map((route) => route.tags.includes(name) && <RouteRow {...route} />)}
          </div>
        </section>
      ))}
      <section id="failures" class="stack">
        <h2>Failures</h2>
        <p class="quiet">Every failure has this shape.</p>
        <pre>{JSON.stringify({ error: FAILURE }, null, 2)}</pre>
      </section>
    </Frame>
  );
}

render(<DocsPage />, document.body);
