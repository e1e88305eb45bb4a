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
    module._compile(
        TypeScript.transpile(Fs.readFileSync(file, 'utf8'), {
            module: 'commonjs',
            target: 'es2023',
            esModuleInterop: true
        }),
        file
    );
};

const Hapi = require('@hapi/hapi');
const { auth, cache, view } = require('../../index');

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

    // What the HTTP instrumentation puts around a request. It names its span by the route that it finds there afterwards.
    const traced = async () => {
        const span = trace.getTracer('test').startSpan('GET');
        const metadata = { type: 'http', span };
        await context.with(
            trace
                .setSpan(context.active(), span)
                .setValue(createContextKey('OpenTelemetry SDK Context Key RPC_METADATA'), metadata),
            () => server.inject('/page')
        );

        const spans = exporter.getFinishedSpans().map(({ name }) => name);
        exporter.reset();
        return { route: metadata.route, spans };
    };

    console.log(JSON.stringify([await traced(), await traced()]));
    Fs.rmSync(path, { recursive: true });
}

main();
