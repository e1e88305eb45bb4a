'use strict';

// The built example as a process, with routes that let a test be many users and see what the origin did.

const { createServer } = require('../../dist/example/server');

async function start() {
    const server = await createServer({ port: Number(process.env.PORT), password: process.env.COOKIE_PASSWORD, redisUrl: process.env.REDIS_URL });
    const counts = {};
    const anyone = { strategy: 'session', mode: 'try' };
    const route = (path, options, handler) => server.route({ method: 'GET', path: `/test/${path}`, options, handler });
    const shared = { privacy: 'public', maxAge: '1h' };

    server.ext('onRequest', (request, h) => {
        const key = request.isInjected ? 'injected' : request.path;
        counts[key] = (counts[key] ?? 0) + 1;
        return request.path === '/greeting' && request.headers['x-fail'] ? h.response('<p>broken</p>').code(500).takeover() : h.continue;
    });

    route('counts', {}, () => counts);
    route('login/{name}', {}, (request) => request.session().login({ login: request.params.name, name: request.params.name }).then(() => 'in'));

    // These three declare a public policy, so only the safety rules keep them apart.
    route('mixed', { auth: anyone, plugins: { cacheable: shared, template: 'greeting' } }, ({ auth }) => ({ name: auth.credentials?.name }));
    route('mine', { auth: 'session', plugins: { cacheable: { ...shared, cdn: 'max-age=600' }, template: 'greeting' } }, ({ auth }) => ({ name: auth.credentials.name }));
    route('cookie', { plugins: { cacheable: shared, template: 'greeting' } }, (request, h) => h.response({}).state('visitor', request.headers['x-visitor']));

    route('cdn', { plugins: { cacheable: { noStore: true, cdn: 'max-age=600' } } }, () => 'for the edge');
    route('revalidated', { plugins: { cacheable: true } }, () => 'always checked');

    await server.start();
}

start();
