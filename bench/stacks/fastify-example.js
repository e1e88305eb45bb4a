'use strict';

// The example's home page on fastify, at its fastest. For each request it opens the cookie with libsodium, calls the example's own
// compiled templates with the greeting in place, sets ready security headers, and compresses the body in one call.
// If the example's page has a nonce, this one makes a nonce too.
//
// Unlike the example, it checks no revocation, parses no User-Agent, builds no policy, and sends no ETag and no JSON.

const Fs = require('node:fs');
const Path = require('node:path');

const Handlebars = require('handlebars');

const { createServer } = require('../../dist/example/server');
const { PASSWORD, newNonce } = require('../work');
const { createApp, listen } = require('./fastify-app');

const VIEWS = Path.join(__dirname, '../../example/views');
const COPIED_HEADER = /^(?:content-type|content-security-policy|x-.*)$/;

/** Asks the example once for its home page's data, stylesheet and headers, so that this stack follows a change to any of them. */
async function sampleExample() {
    const server = await createServer({ port: 0, password: PASSWORD });
    await server.initialize();
    const page = await server.inject({ url: '/', headers: { accept: 'text/html' } });
    const json = await server.inject({ url: '/', headers: { accept: 'application/json' } });
    await server.stop();

    return {
        entity: JSON.parse(json.payload),
        stylesheet: /rel="stylesheet" href="([^"]+)"/.exec(page.payload)[1],
        headers: Object.fromEntries(Object.entries(page.headers).filter(([name]) => COPIED_HEADER.test(name)))
    };
}

function compileHome() {
    const engine = Handlebars.create();
    const compile = (name) => engine.compile(Fs.readFileSync(Path.join(VIEWS, `${name}.hbs`), 'utf8'));
    const [layout, home, greeting] = ['layout', 'home', 'greeting'].map(compile);

    engine.registerHelper(
        'fragment',
        (_, { data }) => new engine.SafeString(greeting({ entity: { name: data.root.user?.name } }))
    );
    return (context) => layout({ content: home(context), ...context });
}

exports.start = async () => {
    const { entity, stylesheet, headers } = await sampleExample();
    const policyAroundNonce = headers['content-security-policy'].split(/(?<='nonce-)[^']+/);
    const hasNonce = policyAroundNonce.length > 1;
    const renderHome = compileHome();
    const app = await createApp();

    app.get('/', async (request, reply) => {
        reply.headers(headers).header('cache-control', 'private, max-age=0');

        const nonce = hasNonce ? newNonce() : undefined;
        if (nonce) {
            reply.header('content-security-policy', policyAroundNonce.join(nonce));
        }

        return renderHome({ entity, stylesheet, nonce, user: request.session.get('user') });
    });

    return listen(app);
};
