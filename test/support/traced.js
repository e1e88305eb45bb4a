'use strict';

// Serves a page with a fragment twice under OpenTelemetry, and prints what was traced.
// It is a process of its own, because the instrumentation must be there before hapi is loaded.

const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');

const { context, createContextKey, trace } = require('@opentelemetry/api');
const { HapiInstrumentation } = require('@opentelemetry/instrumentation-hapi');
const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-node');
const TypeScript = require('typescript');

const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
provider.register();
new HapiInstrumentation().setTracerProvider(provider);

require.extensions['.ts'] = (module, file) => {
    const source = Fs.readFileSync(file, 'utf8');
    const compiled = TypeScript.transpile(source, { module: 'commonjs', target: 'es2023', esModuleInterop: true });
    module._compile(compiled, file);
};

const Hapi = require('@hapi/hapi');
const { auth, cache, view } = require('../../index');

const RPC_METADATA = createContextKey('OpenTelemetry SDK Context Key RPC_METADATA');

/**
 * Requests the page inside the context that the HTTP instrumentation puts around a request.
 * That instrumentation names its span by the route that it finds in the metadata afterwards.
 */
async function tracePage(server) {
    const span = trace.getTracer('test').startSpan('GET');
    const metadata = { type: 'http', span };
    const requestContext = trace.setSpan(context.active(), span).setValue(RPC_METADATA, metadata);

    await context.with(requestContext, () => server.inject('/page'));

    const spans = exporter.getFinishedSpans().map(({ name }) => name);
    exporter.reset();
    return { route: metadata.route, spans };
}

async function main() {
    const path = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-'));
    Fs.writeFileSync(Path.join(path, 'page.hbs'), '{{fragment "/part"}}');

    const server = Hapi.server();
    await server.register([auth, cache, { plugin: view, options: { path } }]);
    server.route({
        method: 'GET',
        path: '/page',
        options: { plugins: { template: 'page', cacheable: true } },
        handler: () => ({})
    });
    server.route({ method: 'GET', path: '/part', handler: () => 'part' });
    await server.initialize();

    const first = await tracePage(server);
    const second = await tracePage(server);
    console.log(JSON.stringify([first, second]));

    Fs.rmSync(path, { recursive: true });
}

main();
