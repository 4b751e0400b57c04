import { MANIFEST } from './manifest.js';

/** The files at the top of a bundle, with which people and platforms start it. */
export function starters(launcher: string): Record<string, string> {
  const [major] = process.versions.node.split('.');
  const packageJson = {
    private: true,
    engines: { node: `${major}.x` },
    scripts: { start: 'node main.mjs' },
  };
  return {
    'main.mjs': `import { launch } from './${launcher}';\n\nawait launch(new URL('./', import.meta.url));\n`,
    'package.json': `${JSON.stringify(packageJson, null, 2)}\n`,
    Procfile: 'web: HOST=0.0.0.0 node main.mjs\n',
    Dockerfile: `# The native parts are for the platform that ${MANIFEST} names.
FROM node:${major}-slim
ENV NODE_ENV=production
ENV HOST=0.0.0.0
ENV PORT=8080
COPY main.mjs /srv/
COPY app /srv/app
RUN mkdir /data && chown node /data
USER node
WORKDIR /data
EXPOSE 8080
ENTRYPOINT ["node", "/srv/main.mjs"]
`,
  };
}
